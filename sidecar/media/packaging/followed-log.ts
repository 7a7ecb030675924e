import type { Block, SegmentBundle } from "../../../proto/generated/halocast/v1/block.ts";
import { BundleTail, type BundleMatch } from "./bundle-match.ts";
import type { InputEvent, InputHistory } from "./input-history.ts";
import { eventsFrom, StreamTail } from "./stream-match.ts";

const CHECK_MS = 500;
/** An input that is behind the log is waited for: a transport stream for its lag and a margin, HLS for some targets. */
const PATIENCE = { marginMs: 500, targets: 1.5 };

/**
 * An input that matches nothing may be further behind than the kept end of the log, after a pause of the process or an
 * origin's opening burst. It is read ahead in steps that are shorter than that end, up to a limit.
 */
const SEARCH = { stepMs: 3000, steps: 10 };

/** Whether the input has the log's end, will have it soon, or has other bytes. */
export type Location = "found" | "waiting" | "absent";

/** What a source's input has delivered after the log's end. For an HLS origin it also says how to number that. */
export type Continuation = BundleMatch | { readonly events: InputEvent[] };

/** An unbroken stretch of the active source's log, as a standby compares it with its own input. */
export class FollowedLog {
  readonly log: number;
  readonly #history: InputHistory;
  #last: Block;
  #lastAtMs = -Infinity;
  #tail: StreamTail | BundleTail = new StreamTail();
  /** How far a transport stream's input was behind, as measured lately at the arrival of a block. */
  #lag = { atMs: -Infinity, ms: 0 };
  #searchSteps = 0;
  #checked = { atMs: -Infinity, isSame: false };

  constructor(log: number, first: Block, history: InputHistory) {
    this.log = log;
    this.#last = first;
    this.#history = history;
  }

  get last(): Block {
    return this.#last;
  }

  /** The offset of the next block. The log of an older source has none, and cannot be continued. */
  get end(): number | undefined {
    const { offset, payload } = this.#last;
    return offset === undefined ? undefined : offset + payload.length;
  }

  isFollowedBy({ offset }: Block, log: number): boolean {
    return log === this.log && offset === this.end;
  }

  /** Takes the next block. If that has led to a comparison, it returns how far the input should read ahead. */
  push(block: Block, nowMs: number): number | undefined {
    const { chunk, payload } = block;
    this.#last = block;
    this.#lastAtMs = nowMs;
    if (chunk) {
      if (this.#tail instanceof StreamTail) this.#tail = new BundleTail(this.#history);
      return void this.#tail.push(block, chunk);
    }
    if (this.#tail instanceof BundleTail) this.#tail = new StreamTail();
    this.#tail.push(payload, nowMs);
    if (nowMs - this.#lag.atMs < CHECK_MS) return undefined;
    const { events } = this.#history;
    const match = this.#tail.match(events, nowMs);
    const hasBoth = this.#lag.atMs > -Infinity && (events.at(-1)?.atMs ?? -Infinity) >= this.#lag.atMs;
    this.#lag = { atMs: nowMs, ms: match && "lagMs" in match ? match.lagMs : 0 };
    if (match) this.#searchSteps = 0;
    return !match && hasBoth && this.#searchSteps++ < SEARCH.steps ? SEARCH.stepMs : this.#lag.ms;
  }

  isOverdue(track: number, bundle: SegmentBundle): boolean {
    return this.#tail instanceof BundleTail && this.#tail.isOverdue(track, bundle);
  }

  /** Whether the input has the log's recent bytes, ahead or behind. The answer is kept for half a second. */
  hasSameBytes(nowMs: number): boolean {
    if (nowMs - this.#checked.atMs >= CHECK_MS)
      this.#checked = { atMs: nowMs, isSame: this.#match(nowMs) !== undefined };
    return this.#checked.isSame;
  }

  locate(nowMs: number): Location {
    const match = this.#match(nowMs);
    if (match !== "behind") return match ? "found" : "absent";
    const tail = this.#tail;
    const patienceMs =
      tail instanceof BundleTail ? PATIENCE.targets * tail.targetDurationMs : this.#lag.ms + PATIENCE.marginMs;
    return nowMs - this.#lastAtMs <= patienceMs ? "waiting" : "absent";
  }

  continuation(nowMs: number): Continuation | undefined {
    const match = this.#match(nowMs);
    return match === "behind" ? undefined : match;
  }

  #match(nowMs: number): Continuation | "behind" | undefined {
    if (this.end === undefined) return undefined;
    if (this.#tail instanceof BundleTail) return this.#tail.match();
    const { events } = this.#history;
    const match = this.#tail.match(events, nowMs);
    if (!match) return undefined;
    return "end" in match ? { events: eventsFrom(events, match.end) } : "behind";
  }
}
