import { fileURLToPath, pathToFileURL } from "node:url";
import type { CatchUp } from "../packaging/pace-limits.ts";
import { readCredentials, type Credentials } from "./base/credentials.ts";
import { Bug, InputError } from "../../../common/source-url/input-error.ts";
import type { HlsReader } from "./origin/hls/hls-reader.ts";
import { OriginInput } from "./origin/origin-input.ts";
import { StreamPacer } from "./origin/stream-pacer.ts";
import { playRtmp } from "./rtmp/client.ts";
import { playRtsp } from "./rtsp/caller.ts";
import { call } from "./session/call.ts";
import { needFfmpeg } from "./session/ffmpeg.ts";
import { listen } from "./listen.ts";
import type { StreamSink } from "./base/sink.ts";
import {
  listenerOf,
  parseSourceUrl,
  SourceUrlError,
  type SessionLocation,
  type SourceLocation,
} from "../../../common/source-url/source-url.ts";
import { playSrt } from "./srt/caller.ts";
import { srtOptionsOf } from "../../../common/source-url/srt-options.ts";
import { listenUdp } from "./udp/listener.ts";
import { urlProblem, withoutDoubtfulHost } from "../../../common/source-url/url-problems.ts";

export const SAMPLE_PATH = fileURLToPath(new URL("sample.mpegts", import.meta.url));

/** An HTTP stream is paced this much fast, so that the delay does not grow if the origin's clock is faster than ours. */
const HTTP_SPEED = 1.002;

/** Where one input comes from. */
export interface InputSpec {
  readonly url: string;
  /** Where the input's Secret is mounted. */
  readonly secretFolder?: string;
  readonly trustedHosts?: readonly string[];
}

/** Opens an input by the protocol that its URL names, with the credentials that its Secret has now. */
export class Connector {
  /** The URL in the spec, parsed. The Secret may hold another. */
  readonly location: SourceLocation;
  readonly origin: OriginInput;
  readonly #spec: InputSpec;
  readonly #sink: StreamSink;

  constructor(spec: InputSpec, nominalBitrateBps: number, catchUp: CatchUp, hls: HlsReader, sink: StreamSink) {
    this.#spec = spec;
    this.location = parseSourceUrl(spec.url);
    const pacer = new StreamPacer(nominalBitrateBps, this.location.kind === "http" ? HTTP_SPEED : 1, catchUp);
    this.origin = new OriginInput(spec.trustedHosts ?? [], pacer, hls, sink);
    this.#sink = sink;
  }

  /** Plays the input. Resolves when it should be opened again at once: it has ended, or its Secret has changed. */
  async play(signal: AbortSignal): Promise<void> {
    const credentials = await readCredentials(this.#spec.secretFolder);
    const location = credentials.url === undefined ? this.location : this.#fromSecret(credentials.url);
    try {
      await this.#open(location, credentials, signal);
    } catch (error) {
      throw error instanceof InputError && !(error instanceof Bug) ? this.#explain(error, credentials) : error;
    }
  }

  /** Blames a failure on the URL if that is at fault. The plain message may show a part of a password as a port. */
  #explain({ message }: InputError, { url: secretUrl }: Credentials): InputError {
    const url = secretUrl ?? this.#spec.url;
    const problem = urlProblem(url, this.#spec.secretFolder !== undefined);
    const name = secretUrl === undefined ? "the url" : "the url in the Secret";
    return new InputError(problem ? `${name} ${problem}` : withoutDoubtfulHost(message, url));
  }

  #open(location: SourceLocation, credentials: Credentials, signal: AbortSignal): Promise<void> {
    switch (location.kind) {
      case "sample":
        return this.origin.play(pathToFileURL(SAMPLE_PATH), credentials, signal);
      case "file":
        return this.origin.play(pathToFileURL(location.path), credentials, signal);
      case "http":
        return this.origin.play(location.url, credentials, signal);
      case "udp":
      case "rtp":
        return listenUdp(location, this.#sink, signal);
      case "srt":
      case "rtmp":
      case "rtsp":
        return this.#openSession(location, credentials, signal);
    }
  }

  async #openSession(location: SessionLocation, credentials: Credentials, signal: AbortSignal): Promise<void> {
    if (location.kind !== "rtmp") await needFfmpeg(location.url.protocol.slice(0, -1));
    signal.throwIfAborted();
    if (location.listens) return listen(location, credentials, this.#spec.secretFolder, this.#sink, signal);
    return call(location, this.#sink, signal, async (session) => {
      if (location.kind === "srt") return playSrt(location, srtOptionsOf(location, credentials), session, this.#sink);
      return (location.kind === "rtmp" ? playRtmp : playRtsp)(location, credentials, session);
    });
  }

  /** Parses the Secret's URL. It may not move the port, since the Service and the network policy follow the spec. */
  #fromSecret(url: string): SourceLocation {
    try {
      const location = parseSourceUrl(url);
      if (JSON.stringify(listenerOf(location)) === JSON.stringify(listenerOf(this.location))) return location;
      throw new SourceUrlError("must listen on the same port as the one in the spec, or like it on none.");
    } catch (error) {
      throw error instanceof SourceUrlError ? new InputError(`the url in the Secret ${error.message}`) : error;
    }
  }
}
