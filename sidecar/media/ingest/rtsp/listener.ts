import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { pause } from "../../../../common/process/alarm.ts";
import { freeTcpPort } from "../base/free-port.ts";
import { runFfmpeg } from "../session/ffmpeg.ts";
import type { Session } from "../session/session.ts";
import type { KeyCheck } from "../session/stream-key.ts";
import type { TcpProtocol } from "../session/tcp-listener.ts";
import { listeningJob } from "./jobs.ts";
import { checkOpening, correctAnswers } from "./opening.ts";

const DIAL_MS = 20;

/** Takes RTSP publishers. ffmpeg serves only one connection, so each publisher gets an ffmpeg of its own. */
export function rtspPublishing(isKey: KeyCheck | undefined): TcpProtocol {
  return {
    // The first letters of OPTIONS and ANNOUNCE.
    firstBytes: "OA",
    async receive(socket, session) {
      // Another program may take the private port before ffmpeg does, so a second one is tried.
      const first = await startFfmpeg(session);
      const { inner, ended } = first.inner || session.signal.aborted ? first : await startFfmpeg(session);
      if (!inner) return ended;
      socket
        .pipe(checkOpening(isKey, (cause) => session.end(cause)))
        .pipe(inner)
        .pipe(correctAnswers())
        .pipe(socket);
      // ffmpeg ends by itself when its connection does, after it has written what it holds.
      socket.on("close", () => inner.end());
      if (socket.destroyed) inner.end();
      return ended;
    },
  };
}

/** Starts an ffmpeg and connects to it. There is no connection if it has ended first. */
async function startFfmpeg(session: Session): Promise<{ inner?: Socket; ended: Promise<string> }> {
  const port = await freeTcpPort();
  const ending = new AbortController();
  const ended = runFfmpeg(listeningJob(port), session).finally(() => ending.abort());
  while (await pause(DIAL_MS, ending.signal)) {
    const inner = connect({ port, host: "127.0.0.1", noDelay: true }).on("error", () => undefined);
    if (!(await once(inner, "connect").then(Boolean, () => false))) continue;
    session.onEnd(() => inner.destroy());
    return { inner, ended };
  }
  return { ended };
}
