import { named } from "../../common/base/wording.ts";
import { EDGE_STATES } from "../../common/model/roster.ts";
import type { RosterStatus } from "../../operator/api/roster-status.ts";

/** Counts edges by state, as in "298 online, 2 lost". */
export function stateCounts(counts: Omit<RosterStatus, "troubled">): string {
  return EDGE_STATES.flatMap((state) => (counts[state] > 0 ? `${counts[state]} ${state}` : [])).join(", ");
}

/** A line on the edges that are stalled or gone. There is none while no edge is. */
export function rosterLines(roster: RosterStatus | undefined): string[] {
  if (!roster?.troubled.length) return [];
  const names = roster.troubled.map(({ name, state }) => `${name} is ${state}`);
  return [`${named(names, roster.stalled + roster.lost + roster.stopped)}. See halocast edges.`];
}
