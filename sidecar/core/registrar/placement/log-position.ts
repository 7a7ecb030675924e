import type { Wake } from "../../../../proto/generated/halocast/v1/demand.ts";
import type { Head, HeartbeatAck, Resumption, Term } from "../../../../proto/generated/halocast/v1/session.ts";
import { LONGEST_BLOCK_MS } from "../../../../common/model/block-size.ts";
import type { EntryKind } from "../../../../common/model/block.ts";
import { MAX_LOOK_BACK_MS } from "../../../../common/model/demand.ts";

/** A newcomer may adopt children at once, so it starts early enough to have the blocks still on their way to them. */
const LOOK_BACK_MS = 250;
/** Peers are back with a restarted source within this time. */
const REJOIN_MS = 2000;

/** How long blocks are remembered, for an edge that comes over from a fenced source. */
const RESUMABLE_MS = 5000;

/** What the registrar is told of each block. */
export interface Published extends Head {
  readonly offset?: number | undefined;
  /** The block's size on the wire. */
  readonly bytes: number;
  /** The block's end on the stream's own clock. */
  readonly streamMs?: number | undefined;
  readonly entry?: EntryKind | undefined;
}

/** Knows how far the source's log has got in this term, and where a peer that joins starts in it. */
export class LogPosition {
  readonly #term: Term;
  /** Whether the source has an input that can be played. Absent until the source has said. */
  #hasInput: boolean | undefined;
  /** The latest blocks, the oldest first. */
  readonly #recent: Published[] = [];
  /** The latest blocks at which a player can begin, the oldest first. */
  readonly #entries: Published[] = [];
  #head: Head | undefined;
  /** When the term's first block began. It is -Infinity if that was before this registrar's time. */
  #beganAtMs = Infinity;

  constructor(term: Term) {
    this.#term = term;
  }

  setInput(hasInput: boolean): void {
    this.#hasInput = hasInput;
  }

  /** The answer to what a peer sent at that time on its own clock. */
  heartbeatAck(sentAtMs: number, nowMs: number): HeartbeatAck {
    return { sentAtMs, sourceTimeMs: nowMs, head: this.#head, hasInput: this.#hasInput };
  }

  add(block: Published): void {
    const { sequence, timestampMs } = block;
    if (!this.#head) this.#beganAtMs = sequence === this.#term.firstSequence ? timestampMs : -Infinity;
    this.#head = { sequence, timestampMs };
    this.#recent.push(block);
    while ((this.#recent[0] as Published).timestampMs < timestampMs - RESUMABLE_MS) this.#recent.shift();
    if (block.entry) this.#entries.push(block);
    while ((this.#entries[0]?.timestampMs ?? Infinity) < timestampMs - MAX_LOOK_BACK_MS) this.#entries.shift();
  }

  get next(): number {
    return this.#head ? this.#head.sequence + 1 : this.#term.firstSequence;
  }

  /** The block at which a newcomer starts. With a handover, its children get the earlier blocks from their old parents. */
  start(latencyMs: number, hasHandover: boolean, nowMs: number): Head {
    // Peers come to a new source one by one, and should all get the same segments of its term.
    if (nowMs - this.#beganAtMs < Math.min(REJOIN_MS, latencyMs / 2))
      return { sequence: this.#term.firstSequence, timestampMs: Math.min(nowMs, this.#beganAtMs) };
    const earlier = hasHandover ? undefined : this.#firstSince(nowMs - Math.min(LOOK_BACK_MS, latencyMs / 8));
    return earlier ?? { sequence: this.next, timestampMs: nowMs - LONGEST_BLOCK_MS };
  }

  /**
   * The block at which an edge goes on that has played another term of this log up to an offset. It is a little early,
   * because two sources interleave the tracks of an HLS origin differently.
   */
  resumeAt({ epoch, offset }: Resumption): Head | undefined {
    if (offset === undefined || epoch < this.#term.log || epoch === this.#term.epoch) return undefined;
    const reached = this.#recent.findLast((block) => (block.offset ?? Infinity) <= offset) ?? this.#recent[0];
    return reached && this.#firstSince(reached.timestampMs - LOOK_BACK_MS);
  }

  /**
   * Where a waking edge begins, if its last resort keeps blocks for `keptMs`. It fetches all from an entry point up to the
   * head, since that is quicker than finding parents. Without an entry point it begins at `start`, as any newcomer does.
   * `lookBackMs` is as in `Demand`.
   */
  wake(start: Head, lookBackMs: number | undefined, keptMs: number, nowMs: number): Wake {
    const usable = this.#entries.filter(
      ({ entry, timestampMs }) => nowMs - timestampMs < keptMs && (!lookBackMs || entry === "segment"),
    );
    const entry = usable.findLast(({ timestampMs }) => nowMs - timestampMs >= (lookBackMs ?? 0)) ?? usable[0];
    if (!entry || !this.#head) return { start: start.sequence, startTimestampMs: start.timestampMs };
    const from = Math.max(entry.sequence, lookBackMs === undefined ? this.#lastWithPayload() : 0);
    return { start: this.next, startTimestampMs: this.#head.timestampMs, entry: from };
  }

  /** The latest block that is known to be no filler, because the offset has moved on since. It is 0 if none is recent. */
  #lastWithPayload(): number {
    const headOffset = this.#recent.at(-1)?.offset ?? 0;
    return this.#recent.findLast(({ offset = Infinity }) => offset < headOffset)?.sequence ?? 0;
  }

  #firstSince(timestampMs: number): Head | undefined {
    return this.#recent[this.#recent.findLastIndex((block) => block.timestampMs < timestampMs) + 1];
  }
}
