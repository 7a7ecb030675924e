/** Purandare's tolerance (7.2.1.1): a full uplink passes over some blocks in a burst, and is not cheating. */
const TOLERATED = { share: 1 / 3, blocks: 2 };
/** Blocks that were missed further apart than this are separate accidents. */
const RUN_MS = 2000;
const REPEAT_MS = 1000;

/** The blocks that one subscription has failed to bring in time, against those that it has brought. */
export class MissRatio {
  #missed = 0;
  #paid = 0;
  #last = { sequence: -1, atMs: -Infinity };
  #raised = { sequence: -1, atMs: -Infinity };

  paid(): void {
    this.#paid++;
  }

  /**
   * Returns the block to name, when it is time for a grievance. That is the last grievance's while nothing so new has
   * come, since no burst explains that wait. A block counts once, however long it is overdue.
   */
  missed(sequence: number, highest: number, nowMs: number): number | undefined {
    if (sequence <= this.#last.sequence) return undefined;
    if (nowMs - this.#last.atMs > RUN_MS) this.#missed = this.#paid = 0;
    this.#last = { sequence, atMs: nowMs };
    const isTooMany = ++this.#missed > Math.max(TOLERATED.blocks, TOLERATED.share * (this.#missed + this.#paid));
    // The past weighs less and less, so a parent cannot save up good will.
    if (this.#paid > 4 * TOLERATED.blocks) [this.#missed, this.#paid] = [this.#missed / 2, this.#paid / 2];
    if (!isTooMany || nowMs - this.#raised.atMs < REPEAT_MS) return undefined;
    const earlier = this.#raised.sequence;
    this.#raised = { sequence, atMs: nowMs };
    return earlier > highest ? earlier : sequence;
  }
}
