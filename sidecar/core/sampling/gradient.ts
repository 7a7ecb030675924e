// The rankings of the Gradient overlay (Payberah 3.3.3), by which an edge knows others as strong as itself or stronger.
import { byDistance, type Ranking } from "./partial-view.ts";

/** Up to this upload a level is a quarter of a stream, as in the thesis. Above it, each level is √2 times the last. */
const EVEN_UP_TO_STREAMS = 2.5;

/** Ranks an edge by its upload. An experiment may pass a peer another ranking than `levelOf`. */
export type LevelOf = (uploadBps: number, bitrateBps: number) => number;

/** An edge's market level. Edges of one level have about the same upload. */
export function levelOf(uploadBps: number, bitrateBps: number): number {
  const streams = uploadBps / bitrateBps;
  if (streams <= EVEN_UP_TO_STREAMS) return Math.round(4 * streams);
  return Math.round(4 * EVEN_UP_TO_STREAMS + 2 * Math.log2(streams / EVEN_UP_TO_STREAMS));
}

/** The distance in the similar view. The owner's level and the next above suit best; others fill spare room. */
export function dissimilarity(levelsAbove: number): number {
  return levelsAbove < 0 ? 0.5 - levelsAbove : Math.max(0, levelsAbove - 1);
}

/** The ranking of the finger list: the youngest descriptor of each level above the owner's. */
export function onePerLevel<Peer>(levelsAbove: (peer: Peer) => number): Ranking<Peer> {
  return (descriptors) => {
    const youngestFirst = byDistance<Peer>(() => 0)(descriptors);
    const levels = youngestFirst.map(({ item }) => levelsAbove(item));
    return youngestFirst.filter(
      (_, index) => levels.findIndex((level) => level > 0 && level === levels[index]) === index,
    );
  };
}
