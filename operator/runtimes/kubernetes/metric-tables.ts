import type { MetricDefinition } from "../../../common/process/metric-table.ts";

const CHANNEL = { namespace: [], channel: [] };

/** The metrics that the leader exports for each channel. */
export const CHANNEL_METRICS = {
  condition: {
    name: "halocast_channel_condition",
    type: "gauge",
    help: "Always 1, with one series for each condition's current status and reason.",
    labels: { ...CHANNEL, type: [], status: ["True", "False", "Unknown"], reason: [] },
  },
  availability: {
    name: "halocast_channel_availability_ratio",
    type: "gauge",
    help: "The share of the last 15 s for which edges had a stream, including outside edges and silent ones.",
    labels: CHANNEL,
  },
  viewerTrouble: {
    name: "halocast_channel_troubled_viewers",
    type: "gauge",
    help: "Viewers who were cut off or turned away in the last 15 s, or who are far behind now, over all edges.",
    labels: { ...CHANNEL, trouble: ["cut_off", "turned_away", "behind"] },
  },
  continuity: {
    name: "halocast_channel_continuity_ratio",
    type: "gauge",
    help: "The share of blocks on time, as the edges report it to the source. It counts outside edges too.",
    labels: CHANNEL,
  },
  continuityTarget: {
    name: "halocast_channel_continuity_target_ratio",
    type: "gauge",
    help: "The share of blocks that must be on time.",
    labels: CHANNEL,
  },
  latencyTarget: {
    name: "halocast_channel_latency_target_seconds",
    type: "gauge",
    help: "The time that a block has to reach every edge.",
    labels: CHANNEL,
  },
  peers: {
    name: "halocast_channel_peers",
    type: "gauge",
    help: "Edges in the swarm, and angels and helpers that are ready.",
    labels: { ...CHANNEL, kind: ["edge", "angel", "helper"] },
  },
  threshold: {
    name: "halocast_channel_threshold_edges",
    type: "gauge",
    help: "The number of edges above which a pod is added, and below which one is removed.",
    labels: { ...CHANNEL, threshold: ["add", "remove"] },
  },
  cost: {
    name: "halocast_channel_cost_per_hour",
    type: "gauge",
    help: "The hourly cost at the usage of the last 15 s, in the currency of spec.cost.",
    labels: { ...CHANNEL, component: ["pods", "egress", "requests"] },
  },
  costWithoutPeers: {
    name: "halocast_channel_cost_without_peers_per_hour",
    type: "gauge",
    help: "The hourly cost if every edge pulled the stream from one cloud pod.",
    labels: CHANNEL,
  },
  spent: {
    name: "halocast_channel_spent",
    type: "gauge",
    help: "What the channel has cost so far, from its ledger. It carries on across leaders.",
    labels: { ...CHANNEL, component: ["pods", "egress", "requests"] },
  },
  decisions: {
    name: "halocast_channel_scaling_decisions_total",
    type: "counter",
    help: "Decisions that added or removed pods.",
    labels: { ...CHANNEL, action: ["Add", "Remove"] },
  },
} satisfies Record<string, MetricDefinition>;

/** The metrics that every replica of the operator exports. */
export const OPERATOR_METRICS = {
  channels: { name: "halocast_channels", type: "gauge", help: "The StreamChannels that this replica manages." },
  leader: { name: "halocast_operator_leader", type: "gauge", help: "1 while this replica holds the lease." },
  passes: {
    name: "halocast_operator_reconciles_total",
    type: "counter",
    help: "Reconcile passes, each over one channel.",
    labels: { result: ["success", "error"] },
  },
  passTime: {
    name: "halocast_operator_reconcile_duration_seconds",
    type: "histogram",
    help: "The duration of a reconcile pass.",
    buckets: [0.001, 0.01, 0.05, 0.25, 1, 5, 30],
  },
  queueDepth: { name: "halocast_operator_queue_depth", type: "gauge", help: "Channels that wait for a pass." },
  requests: {
    name: "halocast_operator_api_requests_total",
    type: "counter",
    help: "Requests to the API server. The code is 0 when there was no answer.",
    labels: { verb: ["get", "list", "watch", "create", "update", "apply", "patch", "delete"], resource: [], code: [] },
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
