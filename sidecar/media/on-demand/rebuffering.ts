import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { beginsSegment } from "../../../common/model/block.ts";
import { FEWEST_WITHOUT_PARTS } from "./cold-start.ts";

/**
 * Holds back a variant's first blocks if a step down has made the playlist skip segments. A player seeks over those, and
 * so loses its buffer. If it were then given one segment at a time, hls.js would stall briefly at the end of each. DASH
 * players change representation themselves, so nothing is held from them. It does no I/O.
 */
export class Rebuffering {
  /** It is absent once the blocks have been released. */
  #held: Block[] | undefined = [];
  readonly #nextSegment: () => number | undefined;

  /** `nextSegment` gives the segment with which the playlist would go on, for as long as that may wait. */
  constructor(nextSegment: () => number | undefined) {
    this.#nextSegment = nextSegment;
  }

  /** Takes some blocks, and returns those to play now. */
  pass(blocks: readonly Block[]): readonly Block[] {
    if (!this.#held) return blocks;
    const nextSegment = this.#nextSegment();
    this.#held = [...this.#held, ...blocks];
    const starts = this.#held.filter(beginsSegment);
    const skips = nextSegment !== undefined && (this.#held[0]?.segment ?? Infinity) > nextSegment;
    const isDash = starts.some(({ chunk }) => chunk?.bundle?.dash);
    // The newest segment that has begun is not finished.
    return skips && !isDash && starts.length <= FEWEST_WITHOUT_PARTS ? [] : this.release();
  }

  /** Returns what is held, and holds nothing from then on. */
  release(): Block[] {
    const held = this.#held ?? [];
    this.#held = undefined;
    return held;
  }
}
