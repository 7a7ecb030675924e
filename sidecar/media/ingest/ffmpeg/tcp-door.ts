import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { freeTcpPort } from "../free-port.ts";
import { cannotListen } from "../input-error.ts";
import type { SessionLocation } from "../source-url.ts";
import type { Publishers } from "./publishers.ts";

/** Connections that have said nothing yet, such as a load balancer's checks. A further one ends the oldest. */
const MAX_MUTE = 64;
const MUTE_MS = 10_000;
const DIAL_MS = 20;

/**
 * How each protocol's client begins, since nothing else is worth starting an ffmpeg for; and what ffmpeg answers once the
 * client has named its stream. It would take RTMP media from one that never does. The handshake echoes the client.
 */
const RTMP = { greetings: "\x03", echoedBytes: 3073, named: "NetStream.Publish.Start" };
const RTSP = { greetings: "OA", echoedBytes: 0, named: "\r\nSession:" };

/** Listens for RTMP or RTSP publishers, and joins each to its own ffmpeg. */
export async function listenTcp(location: SessionLocation, publishers: Publishers, signal: AbortSignal): Promise<void> {
  const { kind, host, port } = location;
  const protocol = kind === "rtmp" ? RTMP : RTSP;
  const mute = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    const [oldest] = mute;
    if (mute.size >= MAX_MUTE) oldest?.destroy().emit("close");
    mute.add(socket);
    socket.on("error", () => undefined).on("close", () => mute.delete(socket));
    socket.setTimeout(MUTE_MS, () => socket.destroy());
    socket.once("data", (greeting: Buffer) => {
      mute.delete(socket);
      if (!protocol.greetings.includes(greeting.toString("latin1", 0, 1)) || !publishers.mayStart())
        return void socket.destroy();
      socket.setTimeout(0).pause().unshift(greeting);
      join(socket, protocol, publishers).catch(() => socket.destroy());
    });
  });
  try {
    await once(server.listen(port, host), "listening", { signal });
    publishers.listening();
    await once(server, "close", { signal });
  } catch (error) {
    throw cannotListen(host, port, error);
  } finally {
    server.close();
    for (const socket of mute) socket.destroy();
  }
}

/** Another program may take the private port before ffmpeg does, so a second one is tried. */
async function join(socket: Socket, protocol: typeof RTMP, publishers: Publishers, triesLeft = 2): Promise<void> {
  const privatePort = await freeTcpPort();
  const ffmpeg = { isJoined: false, hasEnded: false };
  const publisher = publishers.admit(privatePort, (wasStopped) => {
    ffmpeg.hasEnded = true;
    if (ffmpeg.isJoined || wasStopped || triesLeft === 1) socket.destroy();
  });
  while (!socket.destroyed) {
    if (ffmpeg.hasEnded) return join(socket, protocol, publishers, triesLeft - 1);
    const inner = connect({ port: privatePort, host: "127.0.0.1", noDelay: true });
    ffmpeg.isJoined = await once(inner, "connect").then(Boolean, () => false);
    if (ffmpeg.isJoined) {
      // ffmpeg ends by itself when its connection does, after it has written what it holds.
      socket.on("close", () => inner.end());
      inner.on("error", () => socket.destroy());
      socket.pipe(inner).pipe(socket);
      whenNamed(inner, protocol, () => publisher.named());
      if (socket.destroyed) inner.end();
      return;
    }
    await sleep(DIAL_MS);
  }
  publisher.stop();
}

function whenNamed(inner: Socket, { echoedBytes, named }: typeof RTMP, then: () => void): void {
  let skipBytes = echoedBytes;
  let answers = "";
  inner.on("data", function read(chunk: Buffer) {
    answers = answers.slice(-named.length) + chunk.toString("latin1", skipBytes);
    skipBytes = Math.max(0, skipBytes - chunk.length);
    if (!answers.includes(named)) return;
    inner.off("data", read);
    then();
  });
}
