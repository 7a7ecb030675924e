import { InputError } from "../../../../common/source-url/input-error.ts";
import type { StreamSink } from "../base/sink.ts";
import { protocolNameOf, type SessionLocation } from "../../../../common/source-url/source-url.ts";
import { CAUSES } from "./causes.ts";
import { Session } from "./session.ts";

/** A server that pauses for this long is called again, since the connection may have died without notice. */
const LONGEST_PAUSE_MS = 5000;

/** Plays a server's stream until that ends, which is always an error. `play` resolves with the cause. */
export async function call(
  location: SessionLocation,
  sink: StreamSink,
  signal: AbortSignal,
  play: (session: Session) => Promise<string>,
): Promise<never> {
  const cause = await new Promise<string>((ended, fail) => {
    const session = new Session(LONGEST_PAUSE_MS, { data: (chunk, flaw) => sink.data(chunk, flaw), ended });
    signal.addEventListener("abort", () => session.end(CAUSES.stopping));
    play(session).then((cause) => session.end(cause), fail);
  });
  const isUnanswered = cause === CAUSES.refused || cause === CAUSES.noAnswer;
  const hint = isUnanswered ? " To wait for an encoder instead, use the host 0.0.0.0." : "";
  throw new InputError(
    `calling ${location.host} port ${location.port} over ${protocolNameOf(location)}: ${cause}.${hint}`,
  );
}
