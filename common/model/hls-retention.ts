// How much HLS an edge keeps. The operator works out an edge's memory request from the same figures.

/** A playlist spans this many target durations. After a pause as long, edges begin a new playlist. */
export const LISTED_TARGETS = 6;

/** The target durations that an edge keeps of a track: those in the playlist, and a little more than as many again. */
export const KEPT_TARGETS = 2 * LISTED_TARGETS + 1;
/** The most that an edge keeps of all tracks together. */
export const MAX_KEPT_BYTES = 256 * 2 ** 20;
