// How much HLS an edge keeps. The operator works out an edge's memory request from the same figures.

/** A playlist spans this many target durations. After a pause as long, edges begin a new playlist. */
export const LISTED_TARGETS = 6;

/** In target durations: those in the playlist, and a little more than as many that have left it. */
export const KEPT_TARGETS = 2 * LISTED_TARGETS + 1;
/** Over all tracks. */
export const MAX_KEPT_BYTES = 256 * 2 ** 20;
