import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import { seededRandom } from "../../../../common/base/random.ts";

/** Blocks are dealt to the edges of a zone in this many lots. */
export const IMPORT_CLASSES = 32;

/**
 * Which edge is to bring a block into a zone, by weighted rendezvous hashing (Thaler and Ravishankar). Edges that know
 * the same cards agree without a word.
 */
export class Imports {
  #ranks: number[] = [];

  reckon(self: PeerRecord, zonePeers: readonly PeerRecord[]): void {
    this.#ranks = Array.from({ length: zonePeers.length > 0 ? IMPORT_CLASSES : 0 }, (_, importClass) => {
      const own = hashOf(self, importClass);
      return zonePeers.reduce((ahead, peer) => ahead + Number(hashOf(peer, importClass) > own), 0);
    });
  }

  /** How many others come before this edge. */
  rankOf(sequence: number): number {
    return this.#ranks[sequence % IMPORT_CLASSES] ?? 0;
  }
}

function hashOf({ attributes }: PeerRecord, importClass: number): number {
  return (
    -attributes.uploadBps /
    Math.log(seededRandom(Math.imul(attributes.serial * IMPORT_CLASSES + importClass, 0x9e3779b1))())
  );
}
