import type { SegmentPosition, Term } from "../../../../proto/generated/halocast/v1/session.ts";
import { LINEAGE_VERSION } from "../../protocol/protocol-version.ts";
import type { Member } from "../state/member-table.ts";

/** More playlists than any channel has. */
const MAX_LISTED = 64;
/** Edges are back with a new source well within this time. */
const ACCEPTED_FOR_MS = 30_000;
/** Far beyond any real count, and far enough under 2^53 to go on counting. */
const MAX_NUMBER = 2 ** 48;

/**
 * Learns from joining edges where their playlists had got to in an earlier log. Each such claim can put a discontinuity
 * into everyone's playlists, so it is accepted only while the source is new, and once from each id.
 */
export class MediaSequenceRecovery {
  readonly #term: Term;
  readonly #untilMs: number;
  readonly #heard = new Set<string>();

  constructor(term: Term, nowMs: number) {
    this.#term = term;
    this.#untilMs = nowMs + ACCEPTED_FOR_MS;
  }

  accept({ contact, protocolVersion }: Member, listed: readonly SegmentPosition[], nowMs: number): SegmentPosition[] {
    if (nowMs > this.#untilMs || this.#heard.has(contact.id)) return [];
    this.#heard.add(contact.id);
    // An older edge takes every new term for a new log, and lists its segments only after a discontinuity.
    const current = protocolVersion < LINEAGE_VERSION ? this.#term.epoch : this.#term.log;
    return listed
      .slice(0, MAX_LISTED)
      .filter(({ epoch, track }) => epoch !== current && track < MAX_LISTED)
      .filter(({ segment, discontinuities }) => Math.max(segment, discontinuities) <= MAX_NUMBER);
  }
}
