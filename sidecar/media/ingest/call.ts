import { srtOptionsOf } from "../../../common/source-url/srt-options.ts";
import type { Credentials } from "./base/credentials.ts";
import { playRtmp } from "./rtmp/client.ts";
import { playRtsp } from "./rtsp/caller.ts";
import { playSrt } from "./srt/caller.ts";
import { InputError } from "../../../common/source-url/input-error.ts";
import type { StreamSink } from "./base/sink.ts";
import { protocolNameOf, type SessionLocation } from "../../../common/source-url/source-url.ts";
import { CAUSES } from "./session/causes.ts";
import { Session } from "./session/session.ts";

/** A server that pauses for this long is called again, since the connection may have died without notice. */
const LONGEST_PAUSE_MS = 5000;

/** Calls an SRT, RTMP or RTSP server, and plays its stream until that ends, which is always an error. */
export async function call(
  location: SessionLocation,
  credentials: Credentials,
  sink: StreamSink,
  signal: AbortSignal,
): Promise<never> {
  async function play(session: Session): Promise<string> {
    if (location.kind === "srt") return playSrt(location, srtOptionsOf(location, credentials), session, sink);
    return (location.kind === "rtmp" ? playRtmp : playRtsp)(location, credentials, session);
  }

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
