import type { PeerRecord } from "../../../common/model/peer-record.ts";

/** In blocks: what an ally has lately sent is judged over about this many. */
const MEMORY = 200;

/** What each ally has lately sent. It counts in blocks and not in time, so that an input that is down changes nothing. */
export class Ledger {
  #entries = new Map<string, { share: number; at: number }>();
  #blocks = 0;

  /** Takes all of the edge's allies. */
  meet(allies: readonly PeerRecord[]): void {
    this.#entries = new Map(allies.map(({ id }) => [id, this.#entries.get(id) ?? { share: 0, at: this.#blocks }]));
  }

  /** Notes a block, from whomever. */
  got(from: string): void {
    this.#blocks++;
    const entry = this.#entries.get(from);
    if (entry) Object.assign(entry, { share: this.yieldOf(from) + 1 / MEMORY, at: this.#blocks });
  }

  /** As a share of the stream. */
  yieldOf(id: string): number {
    return (this.#entries.get(id)?.share ?? 0) * Math.exp(-this.#blocksSince(id) / MEMORY);
  }

  /** Whether it has sent none of many blocks. */
  isIdle(id: string): boolean {
    return this.#blocksSince(id) >= 2 * MEMORY;
  }

  #blocksSince(id: string): number {
    return this.#blocks - (this.#entries.get(id)?.at ?? this.#blocks);
  }
}
