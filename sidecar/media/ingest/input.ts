import { listenerOf, parseSourceUrl, type SourceLocation } from "../../../common/source-url/source-url.ts";
import type { StreamSink } from "./base/sink.ts";
import { OriginInput } from "./origin/origin-input.ts";
import { StreamPacer } from "./origin/stream-pacer.ts";
import { backoffMs } from "../../../common/base/backoff.ts";
import { Alarm, now, pause } from "../../../common/process/alarm.ts";
import type { MediaSink } from "../packaging/media-sink.ts";
import type { RenditionChoice } from "../hls/ladder.ts";
import { BundlePacer, type IsOverdue } from "../packaging/bundle-pacer.ts";
import { Aligner } from "../mpegts/aligner.ts";
import { ProgrammeFilter } from "../mpegts/programme-filter.ts";
import { StreamMonitor } from "../mpegts/stream-monitor.ts";
import { CatchUp } from "../packaging/pace-limits.ts";
import { playInput, type InputSpec } from "./connector.ts";
import { Bug, guarded, PortInUse, unexpected, type InputError } from "../../../common/source-url/input-error.ts";
import { HlsReader } from "./origin/hls/hls-reader.ts";
import { runningMs, stalledMs } from "./base/running-time.ts";
import { abortScope } from "./base/abort-scope.ts";
import { ReceiveBuffer, type StreamRate } from "./base/receive-buffer.ts";
import { FlowMeter } from "./flow-meter.ts";
import { silenceOf } from "./silence.ts";

const RETRY = { firstMs: 250, longestMs: 5000 };
const BUG_REPORT_MS = 30_000;

/** An HTTP stream is paced this much fast, so that the delay does not grow if the origin's clock is faster than ours. */
const HTTP_SPEED = 1.002;

/** The settings that a source's two inputs share. */
export interface InputSettings {
  readonly nominalBitrateBps: number;
  readonly programme?: number;
  readonly dropOtherProgrammes?: boolean;
  readonly renditions?: RenditionChoice;
  readonly rate?: StreamRate;
}

/**
 * Keeps one source URL flowing into a sink: it loops what ends, retries what fails, and says what is wrong. A bug
 * counts as a failure too, because the other input and the registrar share the process.
 */
export class Input {
  readonly #spec: InputSpec;
  /** The URL in the spec, parsed. The Secret may hold another. */
  readonly #location: SourceLocation;
  readonly #programme: number | undefined;
  readonly #bundlePacer: BundlePacer;
  readonly #streamPacer: StreamPacer;
  readonly #hls: HlsReader;
  readonly #origin: OriginInput;
  readonly #streamSink: StreamSink;
  readonly #buffer: ReceiveBuffer;
  readonly #alarm = new Alarm(() => this.#sendChunks(() => this.#bundlePacer.advance(now())));
  readonly #flow = new FlowMeter();
  #aligner = new Aligner();
  #monitor: StreamMonitor;
  /** The last bug that the input met. A bug is reported for a while, even if the input works again at once. */
  #bug: { message: string; atMs: number } | undefined;
  #failure: string | undefined;
  #flaw: string | undefined;
  #isPortOpen = false;
  /** Whether the last attempt found its port in use. */
  #isPortTaken = false;
  /** Whether the last bytes came from a file that has not failed. The end of such a file is no broken connection. */
  #isInFile = false;
  /** Ends the attempt that is under way, as a failure if it is given an error. */
  #endAttempt: ((error?: InputError) => void) | undefined;

  constructor(spec: InputSpec, settings: InputSettings, sink: MediaSink) {
    const { nominalBitrateBps, rate = { bitrateBps: () => nominalBitrateBps, latencyMs: () => 0 } } = settings;
    const catchUp = (): CatchUp => new CatchUp(stalledMs, () => rate.latencyMs());
    const fail = (error: InputError): void => this.#endAttempt?.(error);
    this.#spec = spec;
    this.#location = parseSourceUrl(spec.url);
    this.#programme = settings.programme;
    this.#buffer = new ReceiveBuffer(rate);
    this.#monitor = new StreamMonitor(settings.programme);
    this.#bundlePacer = new BundlePacer(sink, catchUp());
    this.#hls = new HlsReader(this.#bundlePacer, settings.renditions ?? {}, () => {
      this.#failure = undefined;
      this.#alarm.soon();
    });
    const { programme, dropOtherProgrammes } = settings;
    const filter = programme && dropOtherProgrammes ? new ProgrammeFilter(programme) : undefined;
    let hasData = false;
    this.#streamSink = {
      data: guarded((chunk, flaw) => {
        this.#flaw = flaw;
        hasData = true;
        this.#failure = undefined;
        const packets = this.#aligner.push(chunk);
        this.#monitor.observe(packets, runningMs());
        this.#isInFile = this.#origin.isPlayingFile;
        if (packets.length > 0) this.#flow.observe(runningMs());
        sink.packets(filter?.push(packets) ?? packets, now());
      }, fail),
      interrupt: guarded(() => {
        this.#aligner.reset();
        if (!this.#isInFile) this.#flow.stop();
        if (hasData) sink.interrupt(now(), !this.#isInFile);
        hasData = false;
      }, fail),
      listening: () => {
        this.#failure = undefined;
        this.#isPortOpen = true;
      },
      receivesOn: (socket) => this.#buffer.watch(socket),
      trouble: ({ message }) => (this.#failure = message),
    };
    this.#streamPacer = new StreamPacer(nominalBitrateBps, this.#location.kind === "http" ? HTTP_SPEED : 1, catchUp());
    this.#origin = new OriginInput(spec.trustedHosts ?? [], this.#streamPacer, this.#hls, this.#streamSink);
  }

  get isLive(): boolean {
    return now() < this.#bundlePacer.liveUntilMs || this.#monitor.state(runningMs()) === "live";
  }

  /** Whether media arrives right now. An input that has stopped counts as live for some seconds more. */
  get isFlowing(): boolean {
    return now() < this.#bundlePacer.liveUntilMs || (this.isLive && this.#flow.isFlowing(runningMs()));
  }

  /** Whether the input is a unicast port that lacks nothing but an encoder, or that another process has yet to give up. */
  get awaitsEncoder(): boolean {
    return listenerOf(this.#location)?.multicast === false && (this.#isPortOpen || this.#isPortTaken);
  }

  get droppedBytes(): number {
    return this.#aligner.droppedBytes;
  }

  /** Why the input is not live, or what is wrong with it although it is live. */
  get problem(): string | undefined {
    const state = this.#monitor.state(runningMs());
    const bug = this.#bug && now() - this.#bug.atMs < BUG_REPORT_MS ? this.#bug.message : undefined;
    if (state === "live") return [bug, this.#flaw, this.#buffer.problem].filter(Boolean).join(" Also, ") || undefined;
    const known = this.#hls.problem ?? this.#failure ?? bug;
    if (known || this.isLive) return known;
    switch (state) {
      case "noTables":
        return "the stream has no programme tables (PAT and PMT).";
      case "noSuchProgramme":
        return `the stream has no programme ${this.#programme}. It has ${this.#monitor.programmes.join(", ")}.`;
      case "noMedia":
        return "the stream has its tables, but no picture or sound. Check what feeds the encoder.";
      case "notTransportStream":
        return "what arrives is not MPEG-TS. Set the encoder's format to mpegts.";
      case "silent":
        return silenceOf(this.#location, this.#isPortOpen);
    }
  }

  /** Sends the HLS segments in progress again, for a sink that has missed their start. */
  rewind(): void {
    this.#bundlePacer.rewind(now());
    this.#alarm.soon();
  }

  /** Sends at once the HLS segments that another source has sent already. */
  hurry(isOverdue: IsOverdue): void {
    this.#sendChunks(() => this.#bundlePacer.hurry(isOverdue, now()));
  }

  /** Reads this much of a file or an HTTP stream without waiting for it to come due. */
  readAhead(ms: number): void {
    this.#streamPacer.hurry(ms);
  }

  /** Plays an MPEG-TS or MP4 file from its start, so that viewers need not wait for a keyframe within its loop. */
  restartFile(): void {
    if (this.#origin.isPlayingFile) this.#endAttempt?.();
  }

  async run(signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted;) {
      const startedAtMs = now();
      const hasEndedWell = await this.#attempt(signal);
      // An attempt that has played for a while begins a new run of failures.
      if (now() - startedAtMs > RETRY.longestMs) failures = 0;
      // A port is tried often, because an encoder has nowhere to go from when its holder stops until it is open here.
      failures = hasEndedWell ? 0 : this.#isPortTaken ? 1 : failures + 1;
      this.#isInFile &&= hasEndedWell;
      this.#streamSink.interrupt();
      const waitMs = failures === 0 ? 0 : Math.max(this.#origin.holdOffMs, backoffMs(RETRY, failures - 1));
      if (waitMs > 0) await pause(waitMs, signal);
    }
    this.#alarm.stop();
  }

  /** Plays the input once, and resolves with whether that ended well. All that an attempt starts ends with it. */
  async #attempt(signal: AbortSignal): Promise<boolean> {
    const attempt = abortScope(signal);
    let failure: InputError | undefined;
    this.#endAttempt = (error) => {
      failure ??= error;
      attempt.end();
    };
    try {
      await playInput(this.#spec, this.#origin, this.#streamSink, attempt.signal, this.#isPortTaken);
    } catch (error) {
      if (!attempt.signal.aborted) failure = unexpected(error);
    }
    attempt.end();
    this.#isPortOpen = false;
    this.#isPortTaken = failure instanceof PortInUse;
    if (failure) this.#failure = failure.message;
    if (failure instanceof Bug) {
      this.#bug = { message: failure.message, atMs: now() };
      // What has arrived may not have been passed on, so it is no proof that the input is live.
      this.#monitor = new StreamMonitor(this.#programme);
      this.#aligner = new Aligner();
    }
    return !failure;
  }

  #sendChunks(send: () => void): void {
    try {
      send();
      this.#alarm.by(this.#bundlePacer.dueAtMs);
    } catch (error) {
      this.#endAttempt?.(unexpected(error));
      this.#alarm.by(now() + RETRY.firstMs);
    }
  }
}
