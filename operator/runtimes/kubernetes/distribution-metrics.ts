import type { Registry } from "prom-client";
import { type MetricDefinition, reading, type Sample } from "../../../common/process/metric-table.ts";
import type { DistributionStatus } from "../../api/distribution-status.ts";
import type { DistributionSpec } from "../../api/distribution.ts";
import { splitKey } from "./cache/caches.ts";
import type { ManagedDistribution } from "./managed.ts";

interface DistributionMetric extends MetricDefinition {
  readonly read: (status: DistributionStatus, spec: Pick<DistributionSpec, "deadline"> | undefined) => Sample[];
}

const OWNER = { namespace: [], distribution: [] };

const ifKnown = (value: number | undefined): Sample[] => (value === undefined ? [] : [[{}, value]]);
const seconds = (time: string | undefined): Sample[] => ifKnown(time ? Date.parse(time) / 1000 : undefined);

/** The metrics that the leader exports for each distribution. None has a label for each edge or each file. */
export const DISTRIBUTION_METRICS = {
  condition: {
    name: "halocast_distribution_condition",
    type: "gauge",
    help: "Always 1, with one series for each condition's current status and reason.",
    labels: { ...OWNER, type: [], status: ["True", "False", "Unknown"], reason: [] },
    read: ({ conditions }) => conditions.map(({ type, status, reason }) => [{ type, status, reason }, 1]),
  },
  size: {
    name: "halocast_distribution_size_bytes",
    type: "gauge",
    help: "The size of the files, once it is known.",
    labels: OWNER,
    read: ({ bytes }) => ifKnown(bytes),
  },
  progress: {
    name: "halocast_distribution_progress_ratio",
    type: "gauge",
    help: "The share of all expected edges' bytes that they hold.",
    labels: OWNER,
    read: ({ progress }) => ifKnown(progress && progress / 100),
  },
  edges: {
    name: "halocast_distribution_edges",
    type: "gauge",
    help: "The expected edges: those that lack a file, that have all and wait for the release, and that show them. Absent while the source does not report.",
    labels: { ...OWNER, state: ["lacking", "waiting", "showing"] },
    read: ({ edges, completeEdges: complete, releasedEdges: showing = 0 }) =>
      complete === undefined
        ? []
        : Object.entries({ lacking: edges - complete, waiting: Math.max(0, complete - showing), showing }).map(
            ([state, count]) => [{ state }, count],
          ),
  },
  angels: {
    name: "halocast_distribution_angels",
    type: "gauge",
    help: "The angels that are rented.",
    labels: OWNER,
    read: ({ angels }) => ifKnown(angels),
  },
  deadline: {
    name: "halocast_distribution_deadline_timestamp_seconds",
    type: "gauge",
    help: "The deadline, if there is one.",
    labels: OWNER,
    read: (_, spec) => seconds(spec?.deadline),
  },
  expectedFinish: {
    name: "halocast_distribution_expected_finish_timestamp_seconds",
    type: "gauge",
    help: "When the edges that are receiving should have every file.",
    labels: OWNER,
    read: ({ expectedFinish }) => seconds(expectedFinish),
  },
  cost: {
    name: "halocast_distribution_cost_total",
    type: "counter",
    help: "What the source, the angels and their egress have cost, in the currency of spec.cost.",
    labels: OWNER,
    read: ({ ledger }) => ifKnown(ledger?.total),
  },
} satisfies Record<string, DistributionMetric>;

/** Exports the metrics of each distribution while this replica manages it. */
export function exportDistributions(registry: Registry, all: () => Iterable<[string, ManagedDistribution]>): void {
  for (const metric of Object.values<DistributionMetric>(DISTRIBUTION_METRICS)) {
    reading(registry, metric, () =>
      [...all()].flatMap(([key, { controller, resource }]) => {
        const { namespace, name: distribution } = splitKey(key);
        const samples = controller.status ? metric.read(controller.status, resource?.spec) : [];
        return samples.map(([labels, value]): Sample => [{ namespace, distribution, ...labels }, value]);
      }),
    );
  }
}
