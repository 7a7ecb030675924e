import { once } from "node:events";
import { cannotListen } from "../../../../common/source-url/input-error.ts";
import type { Publishers } from "../session/publishers.ts";
import type { SessionLocation } from "../../../../common/source-url/source-url.ts";
import { bindUdp } from "../base/udp-socket.ts";
import { newCallOf } from "./handshake.ts";
import type { SrtOptions } from "../../../../common/source-url/srt-options.ts";
import { SrtReceiver } from "./receiver.ts";

/** Listens for SRT callers until the signal aborts. ffmpeg serves only one call, so each caller gets its own. */
export async function listenSrt(
  { host, port }: SessionLocation,
  options: SrtOptions,
  publishers: Publishers,
  signal: AbortSignal,
): Promise<void> {
  const outer = await bindUdp(host, port, false);
  /** The calls in progress, by the caller's address and port. */
  const calls = new Map<string, { socketId: number; receiver: SrtReceiver }>();
  let isOpen = true;

  outer.on("message", (datagram, caller) => {
    // Nothing can be sent back to port 0.
    if (caller.port === 0) return;
    const name = `${caller.address} ${caller.port}`;
    const socketId = newCallOf(datagram);
    // An encoder that restarts behind a NAT may come from the same port, but it has a new socket ID.
    if (socketId === undefined || socketId === calls.get(name)?.socketId)
      return calls.get(name)?.receiver.fromPeer(datagram);
    const session = publishers.admit();
    if (!session) return;
    const call = { socketId, receiver: new SrtReceiver(options, session) };
    calls.set(name, call);
    session.onEnd(() => calls.get(name) === call && calls.delete(name));
    const toCaller = (answer: Buffer): unknown =>
      isOpen && outer.send(answer, caller.port, caller.address, () => undefined);
    session.endWith(call.receiver.run("listener", toCaller));
  });

  try {
    publishers.listening(outer);
    await once(outer, "close", { signal });
  } catch (error) {
    throw cannotListen(host, port, error);
  } finally {
    isOpen = false;
    outer.close();
  }
}
