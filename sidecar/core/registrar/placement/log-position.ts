import type { Head, HeartbeatAck } from "../../../../proto/generated/halocast/v1/session.ts";
import { Queue } from "../../../../common/base/queue.ts";
import { LONGEST_BLOCK_MS } from "../../../../common/model/block-size.ts";

/** A newcomer may adopt children at once, so it starts early enough to have the blocks still on their way to them. */
const LOOK_BACK_MS = 250;
/** Peers are back with a restarted source within this time. */
const REJOIN_MS = 2000;

/** Knows how far the source's log has got, and where a newcomer starts in it. */
export class LogPosition {
  /** Whether the source has an input that can be played. Absent until the source has said. */
  #hasInput: boolean | undefined;
  readonly #recent = new Queue<Head>();
  #head: Head | undefined;
  #beganAtMs = Infinity;

  setInput(hasInput: boolean): void {
    this.#hasInput = hasInput;
  }

  /** The answer to what a peer sent at that time on its own clock. */
  heartbeatAck(sentAtMs: number, nowMs: number): HeartbeatAck {
    return { sentAtMs, sourceTimeMs: nowMs, head: this.#head, hasInput: this.#hasInput };
  }

  add({ sequence, timestampMs }: Head): void {
    this.#head = { sequence, timestampMs };
    this.#beganAtMs = Math.min(this.#beganAtMs, timestampMs);
    this.#recent.push(this.#head);
    this.#forgetBefore(timestampMs - LOOK_BACK_MS);
  }

  get next(): number {
    return (this.#head?.sequence ?? -1) + 1;
  }

  /** The block at which a newcomer starts. With a handover, its children get the earlier blocks from their old parents. */
  start(latencyMs: number, hasHandover: boolean, nowMs: number): Head {
    // Peers come back to a restarted source one by one, and should all get the same segments of its new epoch.
    if (nowMs - this.#beganAtMs < Math.min(REJOIN_MS, latencyMs / 2))
      return { sequence: 0, timestampMs: Math.min(nowMs, this.#beganAtMs) };
    this.#forgetBefore(nowMs - Math.min(LOOK_BACK_MS, latencyMs / 8));
    const earlier = hasHandover ? undefined : this.#recent.peek();
    return earlier ?? { sequence: this.next, timestampMs: nowMs - LONGEST_BLOCK_MS };
  }

  #forgetBefore(timestampMs: number): void {
    while ((this.#recent.peek()?.timestampMs ?? Infinity) < timestampMs) this.#recent.shift();
  }
}
