import type { Registry } from "prom-client";
import { type MetricDefinition, reading, type Sample } from "../../../common/process/metric-table.ts";
import { EDGE_STATES } from "../../../common/model/roster.ts";
import { MAX_NAMED_EDGES, type RosterStatus } from "../../api/roster-status.ts";

/** The roster of one channel or pool. `key` is its owner's namespace and name, with a slash between them. */
export interface OwnedRoster {
  readonly kind: "StreamChannel" | "EdgePool";
  readonly key: string;
  readonly roster: RosterStatus | undefined;
}

const OWNER = { namespace: [], kind: ["StreamChannel", "EdgePool"], name: [] };

/** The metrics that the leader exports for each roster. Their number does not grow with the edges that are well. */
export const ROSTER_METRICS = {
  edges: {
    name: "halocast_roster_edges",
    type: "gauge",
    help: "The edges of a pool, or of a channel without one, by their state. Those that have gone count until they are forgotten.",
    labels: { ...OWNER, state: EDGE_STATES },
    read: (roster) => EDGE_STATES.map((state) => [{ state }, roster[state]]),
  },
  troubledSince: {
    name: "halocast_roster_edge_troubled_since_timestamp_seconds",
    type: "gauge",
    help: `When an edge stalled or was last heard from, for the latest ${MAX_NAMED_EDGES} that have gone and the latest ${MAX_NAMED_EDGES} that are stalled.`,
    labels: { ...OWNER, edge: [], site: [], state: ["stalled", "lost", "stopped"] },
    read: ({ troubled }) =>
      troubled.map(({ name: edge, site, state, since }) => [{ edge, site, state }, Date.parse(since) / 1000]),
  },
} satisfies Record<string, MetricDefinition & { read: (roster: RosterStatus) => Sample[] }>;

export function exportRosters(registry: Registry, rosters: () => readonly OwnedRoster[]): void {
  for (const metric of Object.values(ROSTER_METRICS)) {
    reading(registry, metric, () =>
      rosters().flatMap(({ kind, key, roster }) => {
        const [namespace = "", name = ""] = key.split("/");
        const samples: Sample[] = roster ? metric.read(roster) : [];
        return samples.map(([labels, value]): Sample => [{ namespace, kind, name, ...labels }, value]);
      }),
    );
  }
}
