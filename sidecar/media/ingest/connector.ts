import { fileURLToPath, pathToFileURL } from "node:url";
import { readCredentials, type Credentials } from "./base/credentials.ts";
import { Bug, InputError, PortInUse } from "../../../common/source-url/input-error.ts";
import type { OriginInput } from "./origin/origin-input.ts";
import { call } from "./call.ts";
import { needFfmpeg } from "./session/ffmpeg.ts";
import { listen } from "./listen.ts";
import type { StreamSink } from "./base/sink.ts";
import {
  listenerOf,
  parseSourceUrl,
  SourceUrlError,
  type SourceLocation,
} from "../../../common/source-url/source-url.ts";
import { listenUdp } from "./udp/listener.ts";
import { urlProblem, withoutDoubtfulHost } from "../../../common/source-url/url-problems.ts";

export const SAMPLE_PATH = fileURLToPath(new URL("sample.mpegts", import.meta.url));

/** Where one input comes from. */
export interface InputSpec {
  readonly url: string;
  /** Where the input's Secret is mounted. */
  readonly secretFolder?: string;
  readonly trustedHosts?: readonly string[];
}

/**
 * Plays an input by the protocol that its URL names, with the credentials that its Secret has now. Resolves when the
 * input should be opened again at once: it has ended, or its Secret has changed. `awaitsPort` says that the last attempt
 * lacked only its port, so that the frequent retries need not each run ffmpeg to check it.
 */
export async function playInput(
  spec: InputSpec,
  origin: OriginInput,
  sink: StreamSink,
  signal: AbortSignal,
  awaitsPort = false,
): Promise<void> {
  const credentials = await readCredentials(spec.secretFolder);
  const location = locationOf(spec, credentials);
  try {
    switch (location.kind) {
      case "sample":
        return await origin.play(pathToFileURL(SAMPLE_PATH), credentials, signal);
      case "file":
        return await origin.play(pathToFileURL(location.path), credentials, signal);
      case "http":
        return await origin.play(location.url, credentials, signal);
      case "udp":
      case "rtp":
        return await listenUdp(location, sink, signal);
      case "srt":
      case "rtmp":
      case "rtsp":
        if (location.kind !== "rtmp" && !awaitsPort) await needFfmpeg(location.url.protocol.slice(0, -1));
        signal.throwIfAborted();
        if (location.listens) return await listen(location, credentials, spec.secretFolder, sink, signal);
        return await call(location, credentials, sink, signal);
    }
  } catch (error) {
    throw error instanceof InputError && !(error instanceof Bug) ? explain(error, spec, credentials) : error;
  }
}

/** Parses the URL in force. The Secret's may not move the port, as the Service and the network policy follow the spec. */
function locationOf(spec: InputSpec, { url: secretUrl }: Credentials): SourceLocation {
  const inSpec = parseSourceUrl(spec.url);
  if (secretUrl === undefined) return inSpec;
  try {
    const location = parseSourceUrl(secretUrl);
    if (JSON.stringify(listenerOf(location)) === JSON.stringify(listenerOf(inSpec))) return location;
    throw new SourceUrlError("must listen on the same port as the one in the spec, or like it on none.");
  } catch (error) {
    throw error instanceof SourceUrlError ? new InputError(`the url in the Secret ${error.message}`) : error;
  }
}

/** Blames a failure on the URL if that is at fault. The plain message may show a part of a password as a port. */
function explain(error: InputError, spec: InputSpec, { url: secretUrl }: Credentials): InputError {
  const url = secretUrl ?? spec.url;
  const problem = urlProblem(url, spec.secretFolder !== undefined);
  const name = secretUrl === undefined ? "the url" : "the url in the Secret";
  const message = problem ? `${name} ${problem}` : withoutDoubtfulHost(error.message, url);
  return error instanceof PortInUse ? new PortInUse(message) : new InputError(message);
}
