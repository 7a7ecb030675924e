import type { Input as InputReport } from "../../../proto/generated/halocast/v1/report.ts";
import { SourceStatus_Input } from "../../../proto/generated/halocast/v1/standby.ts";
import { Alarm, now, pause } from "../../../common/process/alarm.ts";
import type { Obstacle } from "../mpegts/obstacle.ts";
import type { IsOverdue } from "../packaging/bundle-pacer.ts";
import { KeyframeGate } from "../packaging/keyframe-gate.ts";
import type { MediaSink, OnAirSink } from "../packaging/media-sink.ts";
import type { InputSpec } from "./connector.ts";
import { Failover } from "./failover.ts";
import { Input, type InputSettings } from "./input.ts";
import { runningMs } from "./base/running-time.ts";

const REVIEW_MS = 200;
/** A problem must last this long to become a warning, since one failed request is harmless while the stream goes on. */
const WARNING_MS = 1000;

/**
 * Feeds the packager from a source's first input or from its backup, and runs the packager's timer. Both inputs are
 * read all the time, so that a backup is known to work before it is needed.
 */
export class Inputs {
  /** While this is true the backup does not go on the air, though it stays there if it is. */
  withholdsBackup = false;
  readonly #packager: OnAirSink;
  readonly #alarm: Alarm = new Alarm(() => {
    this.#packager.advance(now());
    this.#alarm.by(this.#packager.dueAtMs);
  });
  readonly #first: Input;
  readonly #backup: Input | undefined;
  readonly #failover = new Failover(runningMs());
  readonly #programme: number | undefined;
  /** The gate for the input that last went on the air. */
  #keyframeGate: KeyframeGate | undefined;
  #healthyAtMs = now();

  constructor(first: InputSpec, backup: InputSpec | undefined, settings: InputSettings, packager: OnAirSink) {
    this.#packager = packager;
    this.#programme = settings.programme;
    this.#first = new Input(first, settings, this.#gate(false));
    this.#backup = backup && new Input(backup, settings, this.#gate(true));
  }

  get droppedBytes(): number {
    return this.#first.droppedBytes + (this.#backup?.droppedBytes ?? 0);
  }

  /** The state of the inputs, for the channel's status. */
  get report(): InputReport {
    // A switch that is due counts as made. Otherwise the input would be called missing although the backup is ready.
    const onBackup = this.#wantsBackup;
    const problems = this.#problems(onBackup);
    if (!this.#input(onBackup).isLive) return { live: false, problem: problems, onBackup: false, warning: "" };
    const isLasting = onBackup || now() - this.#healthyAtMs >= WARNING_MS;
    const { isTotal, text = "" } = this.#obstacle(onBackup) ?? {};
    return { live: true, problem: isTotal ? text : "", onBackup, warning: isLasting ? problems : "" };
  }

  /** The input that is on the air or is about to be, if it is flowing. */
  get flowing(): SourceStatus_Input {
    const isBackup = this.#wantsBackup;
    if (!this.#input(isBackup).isFlowing) return SourceStatus_Input.NONE;
    return isBackup ? SourceStatus_Input.BACKUP : SourceStatus_Input.FIRST;
  }

  /** Whether the input on the air has an obstacle, such as a picture that has stopped. */
  get isImpaired(): boolean {
    return this.#obstacle(this.#failover.isOnBackup) !== undefined;
  }

  get awaitsEncoder(): boolean {
    return this.#first.awaitsEncoder;
  }

  /** Goes back to the first input, and waits for it as at the start. */
  expectFirst(): void {
    if (this.#failover.restart(runningMs())) this.#onSwitch();
  }

  /** Notes that the packager may have come due for another reason than input. */
  wake(): void {
    this.#alarm.soon();
  }

  hurry(isOverdue: IsOverdue): void {
    this.#input(this.#failover.isOnBackup).hurry(isOverdue);
  }

  readAhead(ms: number): void {
    this.#input(this.#failover.isOnBackup).readAhead(ms);
  }

  rewind(): void {
    this.#input(this.#failover.isOnBackup).rewind();
  }

  /** Reads the inputs until the signal aborts, and calls `changed` with each report that differs from the last. */
  async run(signal: AbortSignal, changed: (report: InputReport) => void): Promise<void> {
    signal.addEventListener("abort", () => this.#alarm.stop());
    this.expectFirst();
    await Promise.all([this.#first.run(signal), this.#backup?.run(signal), this.#review(signal, changed)]);
  }

  get #hasBackup(): boolean {
    return this.#backup?.isLive === true && (this.#failover.isOnBackup || !this.withholdsBackup);
  }

  get #wantsBackup(): boolean {
    return this.#failover.wantsBackup(this.#first.isLive, this.#hasBackup, runningMs());
  }

  #input(isBackup: boolean): Input {
    return (isBackup && this.#backup) || this.#first;
  }

  /** The obstacle in an input. Only the packager finds one, so none is known of an input that is not on the air. */
  #obstacle(isBackup: boolean): Obstacle | undefined {
    const isOnAir = isBackup === this.#failover.isOnBackup && this.#input(isBackup).isLive;
    return isOnAir ? this.#packager.obstacle(now()) : undefined;
  }

  #problems(isOnBackup: boolean): string {
    const obstacle = this.#obstacle(isOnBackup)?.text;
    const backup = this.#backup?.problem;
    const first = this.#first.problem ?? (isOnBackup && "it is up again, and will soon take over.");
    const onAir = obstacle && (isOnBackup ? `In the backup, ${obstacle}` : obstacle);
    const lead = this.#backup?.isLive ? "In the backup," : "The backup is down:";
    return [first, onAir, backup && `${lead} ${backup}`].filter(Boolean).join(" ");
  }

  async #review(signal: AbortSignal, changed: (report: InputReport) => void): Promise<void> {
    for (let told = ""; await pause(REVIEW_MS, signal);) {
      if (this.#failover.review(this.#first.isLive, this.#hasBackup, runningMs())) this.#onSwitch();
      const { isOnBackup } = this.#failover;
      if (this.#problems(isOnBackup) === "" || !this.#input(isOnBackup).isLive) this.#healthyAtMs = now();
      const { report } = this;
      if (JSON.stringify(report) !== told) changed(report);
      told = JSON.stringify(report);
    }
  }

  #onSwitch(): void {
    this.#interrupt(now());
    this.#keyframeGate = new KeyframeGate(this.#programme, now());
    if (this.#failover.isOnBackup) this.#backup?.restartFile();
    this.rewind();
  }

  #interrupt(nowMs: number, isBroken = false): void {
    this.#packager.interrupt(nowMs, isBroken);
    this.#alarm.by(this.#packager.dueAtMs);
  }

  /** The sink of one input. It lets the input through to the packager only while that input is on the air. */
  #gate(isBackup: boolean): MediaSink {
    const packager = this.#packager;
    const isOnAir = (): boolean => this.#failover.isOnBackup === isBackup;
    return {
      get wantedBytes() {
        return packager.wantedBytes;
      },
      get splitsTracks() {
        return packager.splitsTracks;
      },
      packets: (packets, nowMs) => {
        if (!isOnAir()) return;
        packager.packets(this.#keyframeGate?.push(packets, nowMs) ?? packets, nowMs);
        this.#alarm.by(packager.dueAtMs);
      },
      begin: (run, nowMs) => isOnAir() && packager.begin(run, nowMs),
      chunk: (paced, nowMs) => {
        const { track, bundle } = paced.header;
        if (isOnAir()) packager.chunk(paced, nowMs);
        else if (bundle) packager.reserve(track, bundle.targetDurationMs);
        this.#alarm.by(packager.dueAtMs);
      },
      interrupt: (nowMs, isBroken) => isOnAir() && this.#interrupt(nowMs, isBroken),
    };
  }
}
