import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { causeOf } from "../session/causes.ts";
import type { Session } from "../session/session.ts";
import type { StreamSink } from "../base/sink.ts";
import type { SessionLocation } from "../../../../common/source-url/source-url.ts";
import type { SrtOptions } from "../../../../common/source-url/srt-options.ts";
import { SrtReceiver } from "./receiver.ts";

/** Plays an SRT listener's stream into a session, and resolves with the reason why it has ended. */
export async function playSrt(
  { host, port }: SessionLocation,
  options: SrtOptions,
  session: Session,
  sink: StreamSink,
): Promise<string> {
  try {
    const { address, family } = await lookup(host);
    const outer = createSocket(family === 6 ? "udp6" : "udp4").on("error", () => undefined);
    session.onEnd(() => outer.close());
    outer.connect(port, address);
    await once(outer, "connect", { signal: session.signal });
    sink.receivesOn(outer);
    const receiver = new SrtReceiver(options, session);
    outer.on("message", (datagram) => receiver.fromPeer(datagram));
    return await receiver.run("caller", (datagram) => outer.send(datagram, () => undefined));
  } catch (error) {
    return causeOf(error);
  }
}
