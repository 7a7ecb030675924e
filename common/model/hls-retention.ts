// How much HLS an edge keeps. The operator works out an edge's memory request from the same figures.
import { LISTED_TARGETS } from "../../sidecar/media/packaging/target-durations.ts";

/** In target durations: those in the playlist, and a little more than as many that have left it. */
export const KEPT_TARGETS = 2 * LISTED_TARGETS + 1;
/** Over all tracks. */
export const MAX_KEPT_BYTES = 256 * 2 ** 20;
