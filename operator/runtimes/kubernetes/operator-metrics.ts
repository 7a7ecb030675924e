import type { Counter, Histogram, Registry } from "prom-client";
import { counter, histogram, type MetricDefinition } from "../../../common/process/metric-table.ts";
import { pluralOf } from "../../kube/client/resources.ts";
import { WATCHED_RESOURCES } from "./cache/caches.ts";

/** The metrics that every replica of the operator exports. */
export const OPERATOR_METRICS = {
  channels: { name: "halocast_channels", type: "gauge", help: "The StreamChannels that this replica manages." },
  pools: { name: "halocast_pools", type: "gauge", help: "The EdgePools that this replica manages." },
  distributions: {
    name: "halocast_distributions",
    type: "gauge",
    help: "The FileDistributions that this replica manages.",
  },
  leader: { name: "halocast_operator_leader", type: "gauge", help: "1 while this replica holds the lease." },
  passes: {
    name: "halocast_operator_reconciles_total",
    type: "counter",
    help: "Reconcile passes, each over one resource.",
    labels: { result: ["success", "error"] },
  },
  passTime: {
    name: "halocast_operator_reconcile_duration_seconds",
    type: "histogram",
    help: "The duration of a reconcile pass.",
    buckets: [0.001, 0.01, 0.05, 0.25, 1, 5, 30],
  },
  queueDepth: {
    name: "halocast_operator_queue_depth",
    type: "gauge",
    help: "Resources that wait for a pass.",
  },
  requests: {
    name: "halocast_operator_api_requests_total",
    type: "counter",
    help: "Requests to the API server. The code is 0 when there was no answer.",
    labels: {
      verb: ["get", "list", "watch", "create", "update", "apply", "patch", "merge", "delete"],
      resource: [],
      code: [],
    },
  },
  watchErrors: {
    name: "halocast_operator_watch_errors_total",
    type: "counter",
    help: "Watches that were reset, stalled or refused. Each is restarted.",
    labels: { resource: [] },
  },
  failingWatches: {
    name: "halocast_operator_failing_watches",
    type: "gauge",
    help: "Watches that are down now. The operator does not see changes to their objects.",
  },
  injections: {
    name: "halocast_operator_injections_total",
    type: "counter",
    help: "Pods that the webhook has reviewed.",
    labels: { outcome: ["injected", "skipped", "refused", "failed"] },
  },
  certificateExpiry: {
    name: "halocast_operator_certificate_expiry_timestamp_seconds",
    type: "gauge",
    help: "When the webhook's certificate expires. It is renewed four months before.",
  },
} satisfies Record<string, MetricDefinition>;

/** Registers the metrics that an `Operator` writes. They outlast its term. */
export function operatorMetrics(registry: Registry): { passes: Counter; passTime: Histogram; watchErrors: Counter } {
  const passes = counter(registry, OPERATOR_METRICS.passes);
  const passTime = histogram(registry, OPERATOR_METRICS.passTime);
  const watchErrors = counter(registry, OPERATOR_METRICS.watchErrors);
  for (const resource of WATCHED_RESOURCES) watchErrors.inc({ resource: pluralOf(resource) }, 0);
  return { passes, passTime, watchErrors };
}
