// What a pool's edges, its registrar and the operator agree on.

/** The most channels in a pool. An edge holds a session and some memory for each, even while it is idle. */
export const MAX_POOL_CHANNELS = 100;
/** The most distributions in a pool. An edge holds a session and some connections for each. */
export const MAX_POOL_DISTRIBUTIONS = 20;

/** How often an edge reports to its pool, and for how long one may be silent before it counts as lost. */
export const POOL_HEARTBEAT_MS = 5000;
export const POOL_SILENCE_MS = 3 * POOL_HEARTBEAT_MS + 1000;

/**
 * The states of a channel on a pool's edge. It is `joining` while the edge has no session with its registrar, or waits
 * for its first block. `no_input` and `stalled` are as in `halocast_playout_seconds_total`.
 * It is `slate` while viewers get the slate in its place.
 */
export const CARRIED_STATES = ["joining", "idle", "playing", "no_input", "stalled", "slate", "failed"] as const;

export type CarriedState = (typeof CARRIED_STATES)[number];

/** The path under which a pool's edge serves a channel, without a final slash. */
export function channelPath(channel: string): string {
  return `/channels/${channel}`;
}
