import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { beginsSegment } from "../../../common/model/block.ts";
import { FEWEST_WITHOUT_PARTS } from "./cold-start.ts";

/**
 * Holds back a track's first blocks if they go on with a live playlist after some segments that it lacks, as after a step
 * down. A player seeks over those segments, and so loses its buffer. If it were then given one segment at a time, hls.js
 * would stall briefly at the end of each. It does no I/O.
 */
export class Rebuffering {
  /** It is absent once the blocks have been released. */
  #held: Block[] | undefined = [];
  readonly #nextSegment: () => number | undefined;

  /** `nextSegment` gives the segment with which a live playlist goes on, if there is one. */
  constructor(nextSegment: () => number | undefined) {
    this.#nextSegment = nextSegment;
  }

  /** Takes some blocks, and returns those to play now. */
  pass(blocks: readonly Block[]): readonly Block[] {
    if (!this.#held) return blocks;
    const nextSegment = this.#nextSegment();
    this.#held = [...this.#held, ...blocks];
    const starts = this.#held.filter(beginsSegment);
    const skips = nextSegment !== undefined && (starts[0]?.segment ?? Infinity) > nextSegment;
    // The newest segment that has begun is not finished.
    return skips && starts.length <= FEWEST_WITHOUT_PARTS ? [] : this.release();
  }

  /** Returns what is held, and holds nothing from then on. */
  release(): Block[] {
    const held = this.#held ?? [];
    this.#held = undefined;
    return held;
  }
}
