import type { Credentials } from "../credentials.ts";
import { InputError } from "../input-error.ts";
import type { StreamSink } from "../sink.ts";
import type { SessionLocation } from "../source-url.ts";
import { ffmpegArguments } from "./arguments.ts";
import { NO_ANSWER, REFUSED, Remuxer } from "./remuxer.ts";

/** Calls a server, and plays its stream until that ends, which is always an error. */
export async function call(
  location: SessionLocation,
  credentials: Credentials,
  sink: StreamSink,
  signal: AbortSignal,
): Promise<never> {
  const { kind, host, port } = location;
  const args = ffmpegArguments(location, credentials);
  const cause = await new Promise<string>((ended) => {
    const remuxer: Remuxer = new Remuxer(args, false, { data: (chunk) => sink.data(chunk, remuxer.flaw), ended });
    signal.addEventListener("abort", () => remuxer.stop("the source is stopping"));
  });
  const hint = cause === REFUSED || cause === NO_ANSWER ? " To wait for an encoder instead, use the host 0.0.0.0." : "";
  throw new InputError(`calling ${host} port ${port} over ${kind.toUpperCase()}: ${cause}.${hint}`);
}
