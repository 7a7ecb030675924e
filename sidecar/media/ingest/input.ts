import { setTimeout as sleep } from "node:timers/promises";
import { backoffMs } from "../../overlay/backoff.ts";
import type { InputState } from "../cutting/packager.ts";
import { playFile, SAMPLE_PATH } from "./file.ts";
import { playHttp } from "./http.ts";
import { Pacer } from "./pacer.ts";
import { InputError, type InputSink } from "./sink.ts";
import type { SourceLocation } from "./source-url.ts";
import { listenUdp } from "./udp.ts";

const RETRY = { firstMs: 250, longestMs: 5000 };
/** An origin's clock may run faster than ours. This margin keeps the delay from growing with it. */
const HTTP_SPEED = 1.002;

/** Keeps one source URL flowing into a sink: it loops what ends, and retries what fails. */
export class Input {
  readonly #location: SourceLocation;
  readonly #sink: InputSink;
  readonly #pacer: Pacer;
  #failure: string | undefined;

  constructor(location: SourceLocation, nominalBitrateBps: number, sink: InputSink) {
    this.#location = location;
    this.#pacer = new Pacer(nominalBitrateBps, location.kind === "http" ? HTTP_SPEED : 1);
    this.#sink = {
      interrupt: () => sink.interrupt(),
      data: (chunk) => {
        this.#failure = undefined;
        sink.data(chunk);
      },
    };
  }

  /** Why the input is not live, or nothing if it is. */
  problem(state: InputState): string | undefined {
    if (state === "live") return undefined;
    if (this.#failure) return this.#failure;
    if (state === "noTables") return "the stream has no programme tables (PAT and PMT).";
    if (state === "notTransportStream") return "what arrives is not MPEG-TS. Set the encoder's format to mpegts.";
    if (!("port" in this.#location)) return "the input has not sent anything yet.";
    const { host, port } = this.#location;
    const hint = /^(127\.|::1$)/.test(host) ? " If it is in another pod or machine, listen on 0.0.0.0." : "";
    return `nothing arrives on UDP port ${port}. Check the encoder.${hint}`;
  }

  async run(signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted;) {
      const startedAtMs = performance.now();
      try {
        await this.#play(signal);
        failures = 0;
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        this.#failure = error.message;
        failures = performance.now() - startedAtMs > RETRY.longestMs ? 1 : failures + 1;
      }
      this.#sink.interrupt();
      const waitMs = failures === 0 ? 0 : backoffMs(RETRY, failures - 1);
      if (waitMs > 0) await sleep(waitMs, undefined, { signal }).catch(() => undefined);
    }
  }

  #play(signal: AbortSignal): Promise<void> {
    const location = this.#location;
    switch (location.kind) {
      case "sample":
        return playFile(SAMPLE_PATH, this.#pacer, this.#sink, signal);
      case "file":
        return playFile(location.path, this.#pacer, this.#sink, signal);
      case "http":
        return playHttp(location.url, this.#pacer, this.#sink, signal);
      case "udp":
      case "rtp":
        return listenUdp(location, this.#sink, signal);
    }
  }
}
