// A lineage is the list of the latest terms that have followed one another without a restart, the oldest first. Each
// sequence number belongs to exactly one of them, so a peer can tell a valid block from one that a fenced source signed.
import type { Term, Welcome } from "../../../proto/generated/halocast/v1/session.ts";

/** The terms that a lineage keeps. A peer that has missed more takeovers than this starts afresh. */
export const MAX_TERMS = 8;

/** The lineage that a Welcome states. The epoch of an older source stands alone. */
export function lineageIn({ epoch, publicKey, lineage }: Welcome): readonly Term[] {
  const terms = lineage?.terms.slice(-MAX_TERMS) ?? [];
  return terms.at(-1)?.epoch === epoch ? terms : [{ epoch, firstSequence: 0, publicKey, log: epoch }];
}

/** A source's lineage as the swarm of one track sees it, with that track's own sequences. */
export function lineageOfTrack(terms: readonly Term[], track: number): readonly Term[] {
  return terms.map(({ trackStarts, ...term }) => {
    const start = trackStarts?.places.find((place) => place.track === track)?.sequence;
    return { ...term, firstSequence: start ?? (track === 0 ? term.firstSequence : 0) };
  });
}

/** The term whose block with this sequence is the valid one. */
export function termAt(terms: readonly Term[], sequence: number): Term | undefined {
  for (let index = terms.length - 1; index >= 0; index--) {
    const term = terms[index] as Term;
    if (term.firstSequence <= sequence) return term;
  }
  return undefined;
}

/** The log that a block belongs to. A block from before the lineage counts as of a log that its own term began. */
export function logOf(terms: readonly Term[], { epoch, sequence }: { epoch: number; sequence: number }): number {
  return termAt(terms, sequence)?.log ?? epoch;
}

/**
 * The first sequence for which two lineages name different terms. It is Infinity if they end in the same term, and
 * absent if they share no term, so that their sequences have nothing to do with each other.
 */
export function divergenceOf(one: readonly Term[], other: readonly Term[]): number | undefined {
  const shared = one.findLast(({ epoch }) => other.some((term) => term.epoch === epoch));
  if (!shared) return undefined;
  const later = [...one, ...other].filter(({ epoch }) => epoch > shared.epoch);
  return Math.min(...later.map(({ firstSequence }) => firstSequence));
}
