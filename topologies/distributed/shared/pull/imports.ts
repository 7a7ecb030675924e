import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import { seededRandom } from "../../../../common/base/random.ts";

/** Blocks are dealt to the edges of a zone in this many lots. */
export const LOTS = 32;

/**
 * Which edge is to bring a block into a zone, by weighted rendezvous hashing (Thaler and Ravishankar). Edges that know
 * the same cards agree without a word.
 */
export class Imports {
  #ranks: number[] = [];

  reckon(self: PeerRecord, mates: readonly PeerRecord[]): void {
    this.#ranks = Array.from({ length: mates.length > 0 ? LOTS : 0 }, (_, lot) => {
      const own = claimOf(self, lot);
      return mates.reduce((ahead, mate) => ahead + Number(claimOf(mate, lot) > own), 0);
    });
  }

  /** How many others come before this edge. */
  rankOf(sequence: number): number {
    return this.#ranks[sequence % LOTS] ?? 0;
  }
}

function claimOf({ attributes }: PeerRecord, lot: number): number {
  return -attributes.uploadBps / Math.log(seededRandom(Math.imul(attributes.serial * LOTS + lot, 0x9e3779b1))());
}
