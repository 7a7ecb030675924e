import type { Block } from "../../proto/generated/halocast/v1/block.ts";
import type { Settings } from "../../proto/generated/halocast/v1/report.ts";
import { SourceStatus_Input } from "../../proto/generated/halocast/v1/standby.ts";
import { burstLimitMs, CATCH_UP_SPEED } from "../../sidecar/media/packaging/pace-limits.ts";
import type { SourceMedia } from "../../sidecar/drivers/source-ports.ts";
import type { Cutter, Frame, PlacedBlock, VirtualInput } from "./input.ts";
import type { Host } from "./host.ts";
import type { VirtualClock } from "./clock.ts";

/** An input flows while it has had a frame within this time. */
const FLOWING_MS = 500;

/** How much of the input waits in the socket of a frozen source. The rest is lost. */
const SOCKET_BUFFER_MS = 600;

/**
 * A source's media on the simulated input. It stands in for the packager, and has the same bytes as every other source's
 * unless it is told otherwise. Its backlog after a takeover is paced as the real one is. It takes no CPU, so a block's
 * timestamp is when its bytes arrived, and the time that it then waits for an overloaded source counts as delay.
 */
export class VirtualMedia implements SourceMedia {
  otherInput = SourceStatus_Input.NONE;
  otherHasSameBytes = false;
  readonly awaitsEncoder = false;
  isImpaired = false;
  /** Whether this source's input differs from the others', as a second encoder's would. */
  isUnlike = false;
  readonly #clock: VirtualClock;
  readonly #input: VirtualInput;
  readonly #host: Host;
  readonly #feedDelayMs: number;
  readonly #emit: (block: Block, streamMs: number) => void;
  /** This source has had the input from this position on. It is Infinity while the input has failed. */
  #fromPosition: number;
  /** Where the followed log has got to: its offset, and the position in the stream at which it began. */
  #followed: { offset: number; logPosition: number } | undefined;
  #figures = { bitrateBps: 0, stripes: 1, latencyMs: 0 };
  /** Present during a term. `delayMs` is how far behind its input the source publishes. */
  #run: { cutter: Cutter; position: number; logPosition: number; delayMs: number; streamMs: number } | undefined;

  constructor(
    { clock, input }: { clock: VirtualClock; input: VirtualInput },
    host: Host,
    feedDelayMs: number,
    emit: (block: Block, streamMs: number) => void,
  ) {
    this.#clock = clock;
    this.#input = input;
    this.#host = host;
    this.#feedDelayMs = feedDelayMs;
    this.#emit = emit;
    this.#fromPosition = input.position;
    const stop = input.listen(() => {
      if (!host.isAlive) stop();
      else if (this.#run) this.#wakeAfter(this.#feedDelayMs + this.#run.delayMs);
    });
  }

  /** The position in the stream at which the log of this source's term began. */
  get logPosition(): number {
    return this.#run?.logPosition ?? 0;
  }

  get input(): SourceStatus_Input {
    const { position = -1, atMs = -Infinity } = this.#latest ?? {};
    const isFlowing = position >= this.#fromPosition && this.#clock.nowMs - this.#feedDelayMs - atMs < FLOWING_MS;
    return isFlowing ? SourceStatus_Input.FIRST : SourceStatus_Input.NONE;
  }

  get hasSameBytes(): boolean {
    return !this.isUnlike && this.input === SourceStatus_Input.FIRST && this.#followedTo > this.#fromPosition;
  }

  /** Breaks this source's own input, or mends it. */
  setInputUp(isUp: boolean): void {
    this.#fromPosition = isUp ? this.#input.position : Infinity;
  }

  configure({ latencyMs }: Settings, bitrateBps: number, stripes: number): void {
    this.#figures = { bitrateBps, stripes, latencyMs };
    this.#run?.cutter.configure(bitrateBps, stripes);
  }

  numberOnFrom(): void {
    // The simulated stream has no segments.
  }

  follow(block: Block): void {
    const { offset = 0, payload, logPosition } = block as PlacedBlock;
    this.#followed = { offset: offset + payload.length, logPosition };
  }

  locate(): "found" | "waiting" | "absent" {
    if (!this.hasSameBytes || (this.#input.frameAt(0)?.position ?? 0) > this.#followedTo) return "absent";
    return this.#arrivedTo >= this.#followedTo ? "found" : "waiting";
  }

  begin({ epoch, sequence, continuesLog }: { epoch: number; sequence: number; continuesLog: boolean }): void {
    const position = continuesLog && this.locate() !== "absent" ? this.#followedTo : this.#arrivedTo;
    const offset = continuesLog ? (this.#followed?.offset ?? 0) : 0;
    const cutter = this.#input.framing.newCutter({ epoch, sequence, offset }, (block) => {
      if (this.#run?.cutter === cutter) this.#emit(block, this.#run.streamMs);
    });
    const backlogMs = this.#clock.nowMs - this.#feedDelayMs - (this.#input.frameAt(position)?.atMs ?? Infinity);
    const delayMs = Math.max(0, backlogMs - burstLimitMs(this.#figures.latencyMs));
    this.#run = { cutter, position, logPosition: position - offset, delayMs, streamMs: 0 };
    cutter.configure(this.#figures.bitrateBps, this.#figures.stripes);
    if (continuesLog) this.#wakeAfter(1);
  }

  standBy(): void {
    this.#run = undefined;
  }

  get #latest(): Frame | undefined {
    return this.#input.lastBy(this.#clock.nowMs - this.#feedDelayMs);
  }

  get #arrivedTo(): number {
    const latest = this.#latest;
    return latest ? latest.position + latest.bytes : (this.#input.frameAt(0)?.position ?? this.#input.position);
  }

  get #followedTo(): number {
    return this.#followed ? this.#followed.logPosition + this.#followed.offset : -1;
  }

  #wakeAfter(delayMs: number): void {
    const wake = (): void => (this.#host.isFrozen ? undefined : this.#release());
    if (delayMs === 0) wake();
    else this.#clock.after(delayMs, wake);
  }

  /** Gives the cutter the frames that are due. */
  #release(): void {
    const run = this.#run;
    const { nowMs } = this.#clock;
    if (!run) return;
    for (let frame; (frame = this.#input.frameAt(run.position));) {
      const lateMs = nowMs - (frame.atMs + this.#feedDelayMs + run.delayMs);
      if (lateMs < 0) {
        if (run.delayMs > 0) this.#wakeAfter(-lateMs);
        break;
      }
      const bytes = Math.min(frame.bytes, frame.position + frame.bytes - run.position);
      const isLost =
        lateMs > SOCKET_BUFFER_MS + burstLimitMs(this.#figures.latencyMs) || frame.position < this.#fromPosition;
      // A source whose input has failed stays where it is while a standby can go on from there.
      if (isLost && this.otherHasSameBytes) break;
      run.delayMs = Math.max(
        0,
        run.delayMs - (CATCH_UP_SPEED - 1) * Math.min(FLOWING_MS, frame.streamMs - run.streamMs),
      );
      run.streamMs = frame.streamMs;
      run.logPosition += frame.position + frame.bytes - run.position - (isLost ? 0 : bytes);
      run.position = frame.position + frame.bytes;
      if (!isLost) run.cutter.push(frame, bytes, nowMs);
    }
    if (nowMs >= run.cutter.dueAtMs) run.cutter.cut();
    else if (run.cutter.dueAtMs < Infinity) this.#clock.at(run.cutter.dueAtMs, () => this.#cutIfDue(run.cutter));
  }

  #cutIfDue(cutter: Cutter): void {
    if (this.#clock.nowMs >= cutter.dueAtMs && !this.#host.isFrozen) cutter.cut();
  }
}
