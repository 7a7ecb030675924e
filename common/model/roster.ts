// What the registrars, the operator and the commands share of a roster.

/** The most edges on a roster. Beyond it, those that have been gone for longest are forgotten. */
export const MAX_ROSTER_EDGES = 10_000;

/** The most channels that are listed for one edge. Those without a picture come first. */
export const MAX_LISTED_PLAYS = 32;

/** The states in which an edge stays on the roster without a session. */
export const GONE_STATES = ["lost", "stopped", "revoked"] as const;
export const EDGE_STATES = ["online", "stalled", "unknown", ...GONE_STATES] as const;

/** The percentage of blocks on time, rounded down to a tenth so that a miss never shows as 100. */
export function continuityOf(plays: readonly { onTimeBlocks: number; missedBlocks: number }[]): number | undefined {
  const onTime = plays.reduce((sum, { onTimeBlocks }) => sum + onTimeBlocks, 0);
  const all = plays.reduce((sum, { missedBlocks }) => sum + missedBlocks, onTime);
  return all > 0 ? Math.floor((1000 * onTime) / all) / 10 : undefined;
}
