// The limits and times that a transfer's peer and registrar share.

/** The most pieces in a version, which is 1 TiB of 64 KiB pieces. A set of them takes 2 MiB. */
export const MAX_PIECES = 2 ** 24;

/** The most receivers of one peer. Only a source or an angel has more than half as many. */
export const MAX_RECEIVERS = 128;

/** The most pieces that a link may have offered and not yet delivered. */
export const MAX_WINDOW = 128;

/** The most pages that a receiver asks for at once. */
export const PAGE_BATCH = 8;

/** A peer that owes an answer or a piece for this long is dropped as stalled. */
export const STALL_MS = 15_000;

/** The time between the heartbeats of a peer that has nothing to do. */
export const IDLE_HEARTBEAT_MS = 30_000;

/** The most faults in one heartbeat. */
export const MAX_FAULTS = 16;

/** The share of a link that carries every piece. */
export const WHOLE_SHARE = 0xffffffff;
