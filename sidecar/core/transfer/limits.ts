// The limits and times that a transfer's peer and registrar share.
import { PIECE_BYTES } from "../../../common/model/file-limits.ts";

/** The most pieces in a version, which is 1 TiB of 64 KiB pieces. A set of them takes 2 MiB. */
export const MAX_PIECES = 2 ** 24;

/** The most receivers of one peer. Only a source or an angel has more than half as many. */
export const MAX_RECEIVERS = 128;

/** The most pieces that a link may have offered and not yet delivered. */
export const MAX_WINDOW = 128;

/** The most pages that a receiver asks for at once. */
export const PAGE_BATCH = 8;

/** A peer that owes an answer or a piece for the time of these pieces, within these limits, is dropped as stalled. */
const STALL = { pieces: 8, leastMs: 15_000, mostMs: 120_000 };

/** How long a peer may owe something, where the slowest peer has this upload. It is 0 if that is not known. */
export function stallMsAt(uploadBps: number): number {
  const ms = uploadBps > 0 ? (STALL.pieces * 8000 * PIECE_BYTES) / uploadBps : 0;
  return Math.min(STALL.mostMs, Math.max(STALL.leastMs, ms));
}

/** The time between the heartbeats of a peer that has nothing to do. */
export const IDLE_HEARTBEAT_MS = 30_000;

/** The most faults in one heartbeat. */
export const MAX_FAULTS = 16;

/** The share of a link that carries every piece. */
export const WHOLE_SHARE = 0xffffffff;
