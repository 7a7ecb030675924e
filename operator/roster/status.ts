import { timestamp } from "../../common/base/wording.ts";
import { MAX_NAMED_EDGES, type RosterStatus } from "../api/roster-status.ts";
import { siteOf, type ListedEdge } from "./format.ts";

/** Counts the edges by state, and names the latest of those in trouble. A roster without edges has no status. */
export function rosterStatusOf(edges: readonly ListedEdge[]): RosterStatus | undefined {
  if (edges.length === 0) return undefined;
  const counts = { online: 0, stalled: 0, unknown: 0, lost: 0, stopped: 0, revoked: 0 };
  for (const { state } of edges) counts[state]++;
  const latest = (...states: RosterStatus["troubled"][number]["state"][]): RosterStatus["troubled"] =>
    states
      .flatMap((state) => edges.filter((edge) => edge.state === state).map((edge) => ({ edge, state })))
      .sort((a, b) => b.edge.sinceMs - a.edge.sinceMs)
      .slice(0, MAX_NAMED_EDGES)
      .map(({ edge, state }) => ({ name: edge.id, site: siteOf(edge), state, since: timestamp(edge.sinceMs) }));
  return { ...counts, troubled: [...latest("lost", "stopped"), ...latest("stalled")] };
}
