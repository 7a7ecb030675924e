import type { Input as InputReport } from "../../../proto/generated/halocast/v1/report.ts";
import { now, pause } from "../../../common/process/alarm.ts";
import type { MediaSink, SharedSink } from "../packaging/media-sink.ts";
import type { InputSpec } from "./connector.ts";
import { Failover } from "./failover.ts";
import { Input, type InputSettings } from "./input.ts";
import { KeyframeGate } from "./keyframe-gate.ts";
import { runningMs } from "./base/running-time.ts";

const REVIEW_MS = 200;
/** A request that fails once is no news while the stream goes on. */
const WARNING_MS = 1000;

/** A source's input and its backup. Both are read all the time, so that a backup is known to work before it is needed. */
export class Inputs {
  readonly #sink: SharedSink;
  readonly #first: Input;
  readonly #backup: Input | undefined;
  readonly #failover = new Failover(runningMs());
  readonly #programme: number | undefined;
  /** For the input that has last gone on the air. */
  #keyframeGate: KeyframeGate | undefined;
  #soundAtMs = now();

  constructor(first: InputSpec, backup: InputSpec | undefined, settings: InputSettings, sink: SharedSink) {
    this.#sink = sink;
    this.#programme = settings.programme;
    this.#first = new Input(first, settings, this.#gate(false));
    this.#backup = backup && new Input(backup, settings, this.#gate(true));
  }

  get droppedBytes(): number {
    return this.#first.droppedBytes + (this.#backup?.droppedBytes ?? 0);
  }

  get report(): InputReport {
    // Between two reviews, a report would otherwise call the input missing although the backup is ready.
    this.#switchIfDue();
    const problems = this.#problems;
    if (!this.#onAir.isLive) return { live: false, problem: problems, onBackup: false, warning: "" };
    const { isOnBackup: onBackup } = this.#failover;
    const isNews = onBackup || now() - this.#soundAtMs >= WARNING_MS;
    const obstacle = this.#sink.obstacle(now());
    return { live: true, problem: obstacle?.isTotal ? obstacle.text : "", onBackup, warning: isNews ? problems : "" };
  }

  rewind(): void {
    this.#onAir.rewind();
  }

  /** Calls `changed` with each report that differs from the last. */
  async run(signal: AbortSignal, changed: (report: InputReport) => void): Promise<void> {
    await Promise.all([this.#first.run(signal), this.#backup?.run(signal), this.#review(signal, changed)]);
  }

  get #onAir(): Input {
    return (this.#failover.isOnBackup && this.#backup) || this.#first;
  }

  get #problems(): string {
    const { isOnBackup } = this.#failover;
    const obstacle = this.#onAir.isLive ? this.#sink.obstacle(now())?.text : undefined;
    const backup = this.#backup?.problem;
    const first = this.#first.problem ?? (isOnBackup && "it is up again, and will soon take over.");
    const onAir = obstacle && (isOnBackup ? `In the backup, ${obstacle}` : obstacle);
    const lead = this.#backup?.isLive ? "In the backup," : "The backup is down:";
    return [first, onAir, backup && `${lead} ${backup}`].filter(Boolean).join(" ");
  }

  async #review(signal: AbortSignal, changed: (report: InputReport) => void): Promise<void> {
    for (let told = ""; await pause(REVIEW_MS, signal);) {
      this.#switchIfDue();
      if (this.#problems === "" || !this.#onAir.isLive) this.#soundAtMs = now();
      const { report } = this;
      if (JSON.stringify(report) !== told) changed(report);
      told = JSON.stringify(report);
    }
  }

  #switchIfDue(): void {
    if (!this.#failover.review(this.#first.isLive, this.#backup?.isLive ?? false, runningMs())) return;
    this.#sink.interrupt(now());
    this.#keyframeGate = new KeyframeGate(this.#programme, now());
    if (this.#failover.isOnBackup) this.#onAir.restartFile();
    this.rewind();
  }

  #gate(isBackup: boolean): MediaSink {
    const sink = this.#sink;
    const ifOnAir = (): MediaSink | undefined => (this.#failover.isOnBackup === isBackup ? sink : undefined);
    return {
      get wantedBytes() {
        return sink.wantedBytes;
      },
      packets: (packets, nowMs) => ifOnAir()?.packets(this.#keyframeGate?.push(packets, nowMs) ?? packets, nowMs),
      begin: (run, nowMs) => ifOnAir()?.begin(run, nowMs),
      chunk: (paced, nowMs) => {
        const { track, bundle } = paced.header;
        if (ifOnAir()) sink.chunk(paced, nowMs);
        else if (bundle) sink.reserve(track, bundle.targetDurationMs);
      },
      interrupt: (nowMs) => ifOnAir()?.interrupt(nowMs),
    };
  }
}
