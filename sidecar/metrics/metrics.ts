import { Registry, type Counter } from "prom-client";
import {
  collectProcessMetrics,
  counter,
  histogram,
  reading,
  type MetricDefinition,
  type Sample,
} from "../../common/process/metric-table.ts";
import { PLAYOUT_STATES } from "../../common/model/playout-clock.ts";
import { OUTSIDE_NATS } from "../../common/model/reachability.ts";
import { VERSION_LABELS } from "../core/protocol/protocol-version.ts";
import { JUDGES, LINK_FAULTS, OFFENCES } from "../core/registrar/state/actions.ts";
import { ROLES, type Role } from "../../common/model/role.ts";
import { REJECT_REASONS } from "../../common/identity/refusal.ts";

/** No label ever names a peer, so the number of series does not grow with the swarm. */
export const POD_METRICS = {
  received: {
    name: "halocast_received_bytes_total",
    type: "counter",
    help: "Payload received, duplicates included.",
    labels: { from: ROLES },
  },
  sent: { name: "halocast_sent_bytes_total", type: "counter", help: "Payload sent to peers.", labels: { to: ROLES } },
  crossZone: {
    name: "halocast_cross_zone_bytes_total",
    type: "counter",
    help: "Payload that an edge received from an edge in another zone, duplicates included. Edges with no zone count as one zone.",
  },
  duplicates: {
    name: "halocast_duplicate_bytes_total",
    type: "counter",
    help: "Payload received that the pod had already.",
  },
  blocks: {
    name: "halocast_blocks_total",
    type: "counter",
    help: "An edge's blocks, by whether they met their deadline. A late one is still played.",
    labels: { outcome: ["on_time", "late", "lost"] },
  },
  playout: {
    name: "halocast_playout_seconds_total",
    type: "counter",
    help: "An edge's time: playing, without input as the source says, or stalled for any other reason.",
    labels: { state: PLAYOUT_STATES },
  },
  delay: {
    name: "halocast_block_delay_seconds",
    type: "histogram",
    help: "The time from a block's timestamp until an edge had it.",
    buckets: [0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10, 30],
  },
  repairs: {
    name: "halocast_repaired_blocks_total",
    type: "counter",
    help: "Gaps filled by a fetch.",
    labels: { from: ["edge", "store", "source"] },
  },
  forged: {
    name: "halocast_forged_blocks_total",
    type: "counter",
    help: "Blocks dropped because the source did not sign them.",
  },
  bucketRequests: {
    name: "halocast_bucket_requests_total",
    type: "counter",
    help: "Requests to the store's bucket: an edge's reads, and the store's writes, listings and deletions.",
    labels: { operation: ["read", "write", "list", "delete"], result: ["success", "error"] },
  },
  children: { name: "halocast_children", type: "gauge", help: "The subscriptions that the pod serves." },
  budget: {
    name: "halocast_upload_budget_bytes_per_second",
    type: "gauge",
    help: "The most that the pod sends to peers.",
  },
  profiled: {
    name: "halocast_upload_profiled_bytes_per_second",
    type: "gauge",
    help: "What the pod's uplink was found to carry, where that is less than its budget; otherwise the budget.",
  },
  viewers: { name: "halocast_viewers", type: "gauge", help: "Open connections to an edge's /live.ts." },
  droppedViewers: {
    name: "halocast_dropped_viewers_total",
    type: "counter",
    help: "Viewers that an edge cut off for not reading.",
  },
  refusedViewers: {
    name: "halocast_refused_viewers_total",
    type: "counter",
    help: "New viewers that an edge answered with 503, because it had its most viewers or no CPU to spare. Each try counts.",
    labels: { reason: ["count", "cpu"] },
  },
  pushed: {
    name: "halocast_pushed_datagrams_total",
    type: "counter",
    help: "Datagrams that an edge pushed to playout.push. Its log says why some failed.",
    labels: { result: ["sent", "failed"] },
  },
  inputUp: {
    name: "halocast_input_up",
    type: "gauge",
    help: "1 while either input gives a stream that can be played.",
  },
  onBackup: { name: "halocast_input_on_backup", type: "gauge", help: "1 while the source's backup is on the air." },
  vertices: {
    name: "halocast_hypercube_edges",
    type: "gauge",
    help: "On the source: the edges that are in a hypercube. The others are in trees.",
  },
  peers: {
    name: "halocast_peers",
    type: "gauge",
    help: "On the source: the channel's members, itself among them, by the version of the protocol that they speak.",
    labels: { protocol_version: VERSION_LABELS },
  },
  conversations: {
    name: "halocast_conversations",
    type: "gauge",
    help: "The edges with which this one exchanges notes, where edges organise themselves.",
  },
  notes: {
    name: "halocast_notes_total",
    type: "counter",
    help: "Notes between edges that organise themselves. One is dropped if the running source has not vouched for its cards.",
    labels: { outcome: ["sent", "received", "dropped"] },
  },
  overloaded: {
    name: "halocast_overloaded_seconds_total",
    type: "counter",
    help: "The time for which the pod was short of CPU: its event loop ran 50 ms late again and again, or 200 ms once.",
  },
  badLinks: {
    name: "halocast_bad_links_total",
    type: "counter",
    help: "Links between peers that the source gave up. Its log names both ends.",
    labels: { fault: LINK_FAULTS },
  },
  demotions: {
    name: "halocast_expulsions_total",
    type: "counter",
    help: "Edges that the source stopped from forwarding for a while, by who found them failing.",
    labels: { judge: JUDGES },
  },
  warnings: {
    name: "halocast_warnings_total",
    type: "counter",
    help: "Edges that the source warned. Its log names them and their witnesses.",
    labels: { offence: OFFENCES },
  },
  blacklistings: {
    name: "halocast_blacklistings_total",
    type: "counter",
    help: "Edges that the source put out of the channel for cheating.",
    labels: { offence: OFFENCES },
  },
  refusals: {
    name: "halocast_refusals_total",
    type: "counter",
    help: "gRPC connections and calls turned away: for a bad credential, the wrong role, their rate, or never finishing.",
    labels: { reason: REJECT_REASONS },
  },
  certificateExpiry: {
    name: "halocast_certificate_expiry_timestamp_seconds",
    type: "gauge",
    help: "When the pod's newest certificate expires. It is renewed before half of its life is over.",
  },
  outsideEdges: {
    name: "halocast_outside_edges",
    type: "gauge",
    help: "On the source: the edges that have joined from outside the cluster.",
    labels: { nat: OUTSIDE_NATS },
  },
  invitationExpiry: {
    name: "halocast_invitation_expiry_timestamp_seconds",
    type: "gauge",
    help: "On the source: when the first of those edges' invitations expires, or 0 if there are none.",
  },
  links: {
    name: "halocast_opened_links_total",
    type: "counter",
    help: "Connections that the pod asked for, in order to call another peer, by how they were opened.",
    labels: { approach: ["direct", "reversal", "punch"], result: ["success", "error"] },
  },
  signals: {
    name: "halocast_signals_total",
    type: "counter",
    help: "Signals that the pod sent to set up a reversal or a punch, by who passed them on.",
    labels: { via: ["relay", "registrar"] },
  },
  relays: { name: "halocast_relays", type: "gauge", help: "The public edges that pass signals to a private one." },
  publicShare: {
    name: "halocast_public_edges_ratio",
    type: "gauge",
    help: "An outside edge's estimate, from gossip, of the share of outside edges that are public; or 0.",
  },
  droppedInput: {
    name: "halocast_input_dropped_bytes_total",
    type: "counter",
    help: "The source's input that was not part of a packet.",
  },
} satisfies Record<string, MetricDefinition>;

type Key = keyof typeof POD_METRICS;

/** One pod's metrics: those of every role, and a way to add its own. */
export class Metrics {
  readonly registry = new Registry();
  readonly received = this.counter("received");
  readonly sent = this.counter("sent");
  readonly crossZone = this.counter("crossZone");
  readonly notes = this.counter("notes");
  readonly duplicates = this.counter("duplicates");
  readonly forged = this.counter("forged");
  readonly repairs = this.counter("repairs");
  readonly bucketRequests = this.counter("bucketRequests");
  readonly refusals = this.counter("refusals");
  readonly links = this.counter("links");
  readonly signals = this.counter("signals");
  readonly blocks = this.counter("blocks");
  readonly delay = histogram(this.registry, POD_METRICS.delay);

  constructor(channel: string, role: Role) {
    this.registry.setDefaultLabels({ channel, role });
    collectProcessMetrics(this.registry);
  }

  counter(key: Key): Counter {
    return counter(this.registry, POD_METRICS[key]);
  }

  gauge(key: Key, read: () => number | Sample[]): void {
    reading(this.registry, POD_METRICS[key], read);
  }
}
