import type { Registry } from "prom-client";
import { type MetricDefinition, reading, type Sample } from "../../../common/process/metric-table.ts";
import type { PoolStatus } from "../../api/pool-status.ts";
import { splitKey } from "./cache/caches.ts";
import type { ManagedPool } from "./managed.ts";

interface PoolMetric extends MetricDefinition {
  readonly read: (status: PoolStatus) => Sample[];
}

const POOL = { namespace: [], pool: [] };

/** The metrics that the leader exports for each pool. */
export const POOL_METRICS = {
  condition: {
    name: "halocast_pool_condition",
    type: "gauge",
    help: "Always 1, with one series for each condition's current status and reason.",
    labels: { ...POOL, type: [], status: ["True", "False", "Unknown"], reason: [] },
    read: ({ conditions }) => conditions.map(({ type, status, reason }) => [{ type, status, reason }, 1]),
  },
  channels: {
    name: "halocast_pool_channels",
    type: "gauge",
    help: "The channels that the pool carries.",
    labels: POOL,
    read: ({ channels }) => [[{}, channels]],
  },
  edges: {
    name: "halocast_pool_edges",
    type: "gauge",
    help: "The edges that have joined, and those of them that are outside, watch something, or have no picture. Absent while the registrar does not report.",
    labels: { ...POOL, state: ["joined", "outside", "watching", "stalled"] },
    read: ({ edges: joined, outsideEdges: outside = 0, watchingEdges: watching, stalledEdges: stalled = 0 }) =>
      watching === undefined
        ? []
        : Object.entries({ joined, outside, watching, stalled }).map(([state, count]) => [{ state }, count]),
  },
  cost: {
    name: "halocast_pool_cost_per_hour",
    type: "gauge",
    help: "The hourly cost of the pool's registrar and gateways, in the currency of spec.cost. No channel's cost has them.",
    labels: POOL,
    read: ({ costPerHour }) => (costPerHour === undefined ? [] : [[{}, costPerHour]]),
  },
} satisfies Record<string, PoolMetric>;

/** Exports the metrics of each pool while this replica manages it. */
export function exportPools(registry: Registry, pools: () => Iterable<[string, ManagedPool]>): void {
  for (const metric of Object.values(POOL_METRICS)) {
    reading(registry, metric, () =>
      [...pools()].flatMap(([key, { controller }]) => {
        const { namespace, name: pool } = splitKey(key);
        const samples: Sample[] = controller.status ? metric.read(controller.status) : [];
        return samples.map(([labels, value]): Sample => [{ namespace, pool, ...labels }, value]);
      }),
    );
  }
}
