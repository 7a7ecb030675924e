import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import { seededRandom } from "../../../../common/base/random.ts";

/** Blocks are shared among the edges of a zone by their sequence modulo this. */
export const IMPORT_CLASSES = 32;

/**
 * For each class of blocks, how many edges of the zone come before `own` in bringing it into the zone. Weighted
 * rendezvous hashing (Thaler and Ravishankar) lets edges that know the same records agree without any message.
 */
export function importRanks(own: PeerRecord, zonePeers: readonly PeerRecord[]): number[] {
  return Array.from({ length: IMPORT_CLASSES }, (_, importClass) => {
    const ownHash = hashOf(own, importClass);
    return zonePeers.filter((peer) => hashOf(peer, importClass) > ownHash).length;
  });
}

function hashOf({ attributes }: PeerRecord, importClass: number): number {
  const seed = Math.imul(attributes.serial * IMPORT_CLASSES + importClass, 0x9e3779b1);
  return -attributes.uploadBps / Math.log(seededRandom(seed)());
}
