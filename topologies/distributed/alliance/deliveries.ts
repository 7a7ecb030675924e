import type { PeerRecord } from "../../../common/model/peer-record.ts";

/** A neighbour's deliveries are averaged over about this many blocks. */
const WINDOW_BLOCKS = 200;

/** Tracks what each neighbour has lately sent. It counts blocks, not time, so a paused input changes nothing. */
export class Deliveries {
  #entries = new Map<string, { share: number; at: number }>();
  #blocks = 0;

  setNeighbours(neighbours: readonly PeerRecord[]): void {
    this.#entries = new Map(neighbours.map(({ id }) => [id, this.#entries.get(id) ?? { share: 0, at: this.#blocks }]));
  }

  /** Counts a block, whether or not a neighbour sent it. */
  onBlock(from: string): void {
    this.#blocks++;
    const entry = this.#entries.get(from);
    if (entry) Object.assign(entry, { share: this.shareOf(from) + 1 / WINDOW_BLOCKS, at: this.#blocks });
  }

  /** The share of the stream that a neighbour has lately sent. */
  shareOf(id: string): number {
    return (this.#entries.get(id)?.share ?? 0) * Math.exp(-this.#blocksSince(id) / WINDOW_BLOCKS);
  }

  /** Whether a neighbour has sent none of the last two windows of blocks. */
  isIdle(id: string): boolean {
    return this.#blocksSince(id) >= 2 * WINDOW_BLOCKS;
  }

  #blocksSince(id: string): number {
    return this.#blocks - (this.#entries.get(id)?.at ?? this.#blocks);
  }
}
