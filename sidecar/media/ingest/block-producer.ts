import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { Input as InputReport, Settings } from "../../../proto/generated/halocast/v1/report.ts";
import type { SegmentPosition } from "../../../proto/generated/halocast/v1/session.ts";
import { SourceStatus_Input } from "../../../proto/generated/halocast/v1/standby.ts";
import { Alarm, now } from "../../../common/process/alarm.ts";
import type { RenditionChoice } from "../hls/ladder.ts";
import { BacklogPacer } from "../packaging/backlog-pacer.ts";
import { LogWriter, type Location, type TermStart } from "../packaging/log-writer.ts";
import type { SegmentSettings } from "../packaging/segmenter.ts";
import type { StreamRate } from "./base/receive-buffer.ts";
import { stalledMs } from "./base/running-time.ts";
import { Inputs } from "./inputs.ts";

/** Where a source's inputs come from, and what it takes of them. */
export interface InputOptions extends RenditionChoice {
  readonly url: string;
  readonly secretFolder?: string;
  readonly backupUrl?: string;
  readonly backupSecretFolder?: string;
  readonly trustedHosts?: readonly string[];
  readonly backupTrustedHosts?: readonly string[];
  readonly programme?: number;
  readonly dropOtherProgrammes?: boolean;
}

export interface ProducerOptions extends InputOptions {
  readonly settings: SegmentSettings & Pick<Settings, "nominalBitrateBps">;
}

type Emit = (block: Block, streamMs: number) => void;

/**
 * The media side of a source: it joins the inputs, the log writer and the backlog pacer, and runs them on the real
 * clock. It starts as a standby, which reads its inputs and emits nothing.
 */
export class BlockProducer {
  readonly #rate: StreamRate;
  readonly #emit: Emit;
  readonly #writer: LogWriter;
  readonly #inputs: Inputs;
  readonly #alarm: Alarm = new Alarm(() => {
    this.#pacer?.advance(now());
    this.#alarm.by(this.#pacer?.dueAtMs ?? Infinity);
  });
  /** The pacer of the present term. A standby has none. */
  #pacer: BacklogPacer | undefined;
  #otherInput = SourceStatus_Input.NONE;

  constructor(options: ProducerOptions, rate: StreamRate, emit: Emit) {
    const { backupUrl, backupSecretFolder, backupTrustedHosts, programme, dropOtherProgrammes, settings } = options;
    this.#rate = rate;
    this.#emit = emit;
    const latencyMs = (): number => rate.latencyMs();
    this.#writer = new LogWriter({ settings, programme, stalledMs, latencyMs }, (block, streamMs) => {
      this.#pacer?.push(block, streamMs, now());
      this.#alarm.by(this.#pacer?.dueAtMs ?? Infinity);
    });
    const backup = backupUrl && { url: backupUrl, secretFolder: backupSecretFolder, trustedHosts: backupTrustedHosts };
    const shared = {
      nominalBitrateBps: settings.nominalBitrateBps,
      programme,
      dropOtherProgrammes,
      renditions: options,
      rate,
    };
    this.#inputs = new Inputs(options, backup || undefined, shared, this.#writer);
  }

  get report(): InputReport {
    return this.#inputs.report;
  }

  get droppedBytes(): number {
    return this.#inputs.droppedBytes;
  }

  /** The input that this source would put on the air, if it is flowing now. */
  get input(): SourceStatus_Input {
    return this.#writer.isHolding(now()) ? SourceStatus_Input.NONE : this.#inputs.flowing;
  }

  get isImpaired(): boolean {
    return this.#inputs.isImpaired;
  }

  /** Whether the first input is a unicast port for an encoder, which is open or is still in use by another process. */
  get awaitsEncoder(): boolean {
    return this.#inputs.awaitsEncoder;
  }

  /** Whether this standby has found the log's recent bytes in its own input. */
  get hasSameBytes(): boolean {
    return this.#writer.hasSameBytes(now());
  }

  /**
   * The input of the active source, or of its best standby. While that is the first, an active source keeps its backup off
   * the air. So does a standby that awaits the encoder, which then has the usual time to come back or to come here.
   */
  get otherInput(): SourceStatus_Input {
    return this.#otherInput;
  }

  set otherInput(input: SourceStatus_Input) {
    this.#otherInput = input;
    const isFirst = input === SourceStatus_Input.FIRST;
    this.#inputs.withholdsBackup = isFirst && this.#pacer !== undefined;
    if (isFirst && !this.#pacer && this.awaitsEncoder) this.#inputs.expectFirst();
  }

  /** Whether a standby has the same bytes. A broken connection is then kept out of the log until it can take over. */
  get otherHasSameBytes(): boolean {
    return this.#writer.holdsAtBreak;
  }

  set otherHasSameBytes(hasSameBytes: boolean) {
    this.#writer.holdsAtBreak = hasSameBytes;
  }

  /** Reads the inputs until the signal aborts, and calls `changed` with each report that differs from the last. */
  run(signal: AbortSignal, changed: (report: InputReport) => void): Promise<void> {
    signal.addEventListener("abort", () => this.#alarm.stop());
    return this.#inputs.run(signal, changed);
  }

  configure(settings: SegmentSettings & Pick<Settings, "onDemand">, bitrateBps: number, stripes: number): void {
    this.#writer.splitsTracks = settings.onDemand !== undefined;
    this.#writer.configure(settings, bitrateBps, stripes);
  }

  /** Numbers on from a segment that an edge has listed in another log. */
  numberOnFrom(listed: SegmentPosition): void {
    if (this.#writer.numberOnFrom(listed, now())) this.#inputs.rewind();
  }

  /** Takes the next block of the active source's log. */
  follow(block: Block, log: number): void {
    if (this.#pacer) return;
    const behindMs = this.#writer.follow(block, log, now());
    if (behindMs !== undefined) this.#inputs.readAhead(behindMs);
    if (block.chunk) this.#inputs.hurry((track, bundle) => this.#writer.isOverdue(track, bundle));
  }

  /** Looks for the log's end in this standby's input. */
  locate(): Location {
    this.#inputs.hurry((track, bundle) => this.#writer.isOverdue(track, bundle));
    return this.#writer.locate(now());
  }

  /** Begins a term. Its first block is emitted after this call has returned. */
  begin(term: TermStart): void {
    const pacer: BacklogPacer = new BacklogPacer(
      stalledMs,
      () => this.#rate.latencyMs(),
      (block, streamMs) => this.#pacer === pacer && this.#emit(block, streamMs),
    );
    this.#pacer = pacer;
    this.#inputs.readAhead(0);
    if (this.#writer.takeOver(term, now())) this.#inputs.rewind();
    this.#inputs.wake();
  }

  /** Stops emitting at once, and drops what is held back. What was set of the other sources is reset. */
  standBy(): void {
    this.#pacer = undefined;
    this.otherInput = SourceStatus_Input.NONE;
    this.otherHasSameBytes = false;
    this.#writer.standBy(now());
  }
}
