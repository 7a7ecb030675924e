// How much a channel keeps for viewers who rewind. The operator works out a pod's volume from the same figures.

const MIB = 2 ** 20;

export const MAX_REWIND_MS = 6 * 3_600_000;
/** A segment is kept for this long after it has left the playlist, for a viewer who is watching the very beginning. */
export const REWIND_GRACE_MS = 60_000;
/** The limits on the size that a pod may be given on disk. */
export const REWIND_SIZES = { least: "1Mi", most: "1024Gi" };
/** The most of the files read or fetched last that a pod keeps in memory. */
export const REWIND_CACHE_BYTES = 32 * MIB;

/**
 * The default size, in windows of the stated bitrate. A stream may run above that. The store's must also hold the
 * second copy in fMP4 that some streams get, since nothing stands behind the store.
 */
const HEADROOM = { store: 2.5, others: 1.5 };
const STEP_BYTES = 64 * MIB;

/** What can be wrong with a pod's rewind, as its heartbeat names it. The gravest is first. */
export const REWIND_PROBLEMS = ["unavailable", "full", "unwritable", "too_small", "damaged", "no_folder"] as const;

export type RewindProblem = (typeof REWIND_PROBLEMS)[number];

/** The default size on disk for a window of a stream. */
export function rewindBytesFor(role: string, bitrateBps: number, rewindMs: number): number {
  const bytes = (HEADROOM[role === "store" ? role : "others"] * bitrateBps * (rewindMs + REWIND_GRACE_MS)) / 8000;
  return STEP_BYTES * Math.max(1, Math.ceil(bytes / STEP_BYTES));
}

/** The roles that keep the window's segments on disk. */
export function keepsRewind(role: string): role is "edge" | "portal" | "store" {
  return role === "edge" || role === "portal" || role === "store";
}
