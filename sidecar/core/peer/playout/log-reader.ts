import type { Head, Term, Welcome } from "../../../../proto/generated/halocast/v1/session.ts";
import type { SignedBlock } from "../../../../common/model/block.ts";
import { divergenceOf, lineageIn, logOf } from "../../protocol/lineage.ts";
import { ReorderBuffer } from "./reorder-buffer.ts";
import { Splicer } from "./splicer.ts";

export interface LogListener {
  play(block: SignedBlock): void;
  /** Some blocks before the next one are missing. */
  lose(): void;
}

/**
 * Gives the blocks of a source or a store the order and the splices that an edge plays them with. Neither pod repairs a
 * gap, so one is given up when a block comes that is later by the latency.
 */
export class LogReader {
  readonly #listener: LogListener;
  readonly #splicer = new Splicer();
  #terms: readonly Term[] = [];
  #buffer: ReorderBuffer | undefined;
  #published: number | undefined;

  constructor(listener: LogListener) {
    this.#listener = listener;
  }

  onWelcome(welcome: Welcome): void {
    const terms = lineageIn(welcome);
    const voidFrom = divergenceOf(this.#terms, terms);
    const start = { sequence: welcome.start, timestampMs: welcome.startTimestampMs };
    if (voidFrom === undefined) {
      this.#buffer?.advance(0, Infinity);
      this.#beginAt(start);
    } else if ((this.#buffer?.next ?? 0) > voidFrom) {
      if (start.sequence > voidFrom) this.#listener.lose();
      this.#beginAt({ ...start, sequence: Math.max(voidFrom, start.sequence) });
    } else if (voidFrom < Infinity) this.#buffer?.dropFrom(voidFrom);
    this.#terms = terms;
  }

  /** Takes a block that a store has received, in any order. */
  onBlock(block: SignedBlock, latencyMs: number): void {
    this.#buffer?.add({ block, heldAtMs: block.timestampMs });
    this.#buffer?.advance(latencyMs, block.timestampMs);
  }

  /** Takes a block that a source has published. A term begins with the last few blocks of the one before it. */
  onPublished(block: SignedBlock): void {
    if (this.#published !== block.sequence - 1) this.#listener.lose();
    this.#published = block.sequence;
    this.#play(block);
  }

  #beginAt(start: Head): void {
    this.#buffer = new ReorderBuffer(start, (action) =>
      action.type === "play" ? this.#play(action.block) : this.#listener.lose(),
    );
  }

  #play(block: SignedBlock): void {
    const rest = this.#splicer.play(block, logOf(this.#terms, block));
    if (rest) this.#listener.play(rest);
  }
}
