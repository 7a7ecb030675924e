import type { PeerRecord } from "../../../common/model/peer-record.ts";

/** In blocks: what an ally has lately sent is judged over about this many. */
const WINDOW_BLOCKS = 200;

/** What each ally has lately sent. It counts in blocks and not in time, so that an input that is down changes nothing. */
export class Deliveries {
  #entries = new Map<string, { share: number; at: number }>();
  #blocks = 0;

  /** Takes all of the edge's allies. */
  setNeighbours(neighbours: readonly PeerRecord[]): void {
    this.#entries = new Map(neighbours.map(({ id }) => [id, this.#entries.get(id) ?? { share: 0, at: this.#blocks }]));
  }

  /** Notes a block, from whomever. */
  onBlock(from: string): void {
    this.#blocks++;
    const entry = this.#entries.get(from);
    if (entry) Object.assign(entry, { share: this.shareOf(from) + 1 / WINDOW_BLOCKS, at: this.#blocks });
  }

  /** As a share of the stream. */
  shareOf(id: string): number {
    return (this.#entries.get(id)?.share ?? 0) * Math.exp(-this.#blocksSince(id) / WINDOW_BLOCKS);
  }

  /** Whether it has sent none of many blocks. */
  isIdle(id: string): boolean {
    return this.#blocksSince(id) >= 2 * WINDOW_BLOCKS;
  }

  #blocksSince(id: string): number {
    return this.#blocks - (this.#entries.get(id)?.at ?? this.#blocks);
  }
}
