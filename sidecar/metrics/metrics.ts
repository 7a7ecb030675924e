import { Registry, type Counter } from "prom-client";
import {
  collectProcessMetrics,
  counter,
  histogram,
  merged,
  reading,
  type Exposition,
  type MetricDefinition,
  type Sample,
} from "../../common/process/metric-table.ts";
import { CERTIFICATE_STATES } from "../../common/model/certificate-health.ts";
import { PLAYOUT_STATES } from "../../common/model/playout-clock.ts";
import { CARRIED_STATES } from "../../common/model/pool.ts";
import { OUTSIDE_NATS } from "../../common/model/reachability.ts";
import { VERSION_LABELS } from "../core/protocol/protocol-version.ts";
import { JUDGES, LINK_FAULTS, OFFENCES } from "../core/protocol/finding-labels.ts";
import { ROLES, type PodRole } from "../../common/model/role.ts";
import { REJECT_REASONS } from "../../common/identity/refusal.ts";
import { PLAYBACK_METRICS } from "./playback-metrics.ts";

/** Every metric that a pod can export. No label names a peer, so the number of series does not grow with the swarm. */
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
    help: "Payload received that the pod already had.",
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
    help: "An edge's time by state. no_input means that the source has none; stalled is any other gap.",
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
    help: "Missing blocks that the pod fetched, by where they came from.",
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
    help: "The highest rate at which the pod may send to peers.",
  },
  profiled: {
    name: "halocast_upload_profiled_bytes_per_second",
    type: "gauge",
    help: "The measured capacity of the pod's uplink, or its budget if that is lower.",
  },
  viewers: { name: "halocast_viewers", type: "gauge", help: "Open connections to an edge's /live.ts." },
  players: {
    name: "halocast_players",
    type: "gauge",
    help: "On an edge or a portal: the players that took media in the last 10 s. stream is /live.ts, and hls is every kind of HLS, and DASH.",
    labels: { protocol: ["stream", "hls"] },
  },
  ceiling: {
    name: "halocast_variant_ceiling_bytes_per_second",
    type: "gauge",
    help: "On an edge whose link is too thin for the variants that its players ask for: the BANDWIDTH of the best one that it serves. Otherwise 0.",
  },
  served: {
    name: "halocast_served_bytes_total",
    type: "counter",
    help: "On an edge or a portal: the bytes sent to players, in media, playlists and pages, without HTTP's headers.",
  },
  ...PLAYBACK_METRICS,
  playbackReports: {
    name: "halocast_playback_reports_total",
    type: "counter",
    help: "On a portal: the reports from viewers' pages. A limited one was over a rate limit.",
    labels: { result: ["accepted", "invalid", "limited"] },
  },
  droppedViewers: {
    name: "halocast_dropped_viewers_total",
    type: "counter",
    help: "Viewers that an edge cut off for not reading.",
  },
  refusedViewers: {
    name: "halocast_refused_viewers_total",
    type: "counter",
    help: "New viewers answered with 503, because the edge was full or short of CPU. Each try counts.",
    labels: { reason: ["count", "cpu"] },
  },
  pushed: {
    name: "halocast_pushed_datagrams_total",
    type: "counter",
    help: "Datagrams that an edge pushed to playout.push. Its log says why some failed.",
    labels: { result: ["sent", "failed"] },
  },
  rewindWindow: {
    name: "halocast_rewind_window_seconds",
    type: "gauge",
    help: "The duration of the segments that the pod lists for viewers who rewind, whether or not it has their files.",
  },
  rewindDisk: {
    name: "halocast_rewind_disk_bytes",
    type: "gauge",
    help: "The disk space that the pod uses for rewinding.",
  },
  rewindLimit: {
    name: "halocast_rewind_disk_limit_bytes",
    type: "gauge",
    help: "The disk space that the pod may use for rewinding. It is 0 without a folder, or without playout.rewind.",
  },
  rewindFetched: {
    name: "halocast_rewind_fetched_bytes_total",
    type: "counter",
    help: "Bytes of earlier segments that the pod lacked and fetched.",
    labels: { from: ["edge", "store", "portal", "source"] },
  },
  rewindSent: {
    name: "halocast_rewind_sent_bytes_total",
    type: "counter",
    help: "Bytes of earlier segments, and of their index, that the pod sent to peers.",
    labels: { to: ROLES },
  },
  rewindErrors: {
    name: "halocast_rewind_errors_total",
    type: "counter",
    help: "Failures of rewinding: a viewer's segment that nobody supplied, a write that failed, a damaged file on disk, or wrong bytes from a peer.",
    labels: { reason: ["unavailable", "full", "unwritable", "damaged", "forged"] },
  },
  inputUp: {
    name: "halocast_input_up",
    type: "gauge",
    help: "1 while either input gives a stream that can be played.",
  },
  onBackup: { name: "halocast_input_on_backup", type: "gauge", help: "1 while the source uses its backup input." },
  sourceActive: {
    name: "halocast_source_active",
    type: "gauge",
    help: "On a source: 1 while it is the active one, and 0 while it is a standby.",
  },
  takeovers: {
    name: "halocast_takeovers_total",
    type: "counter",
    help: "The times that a source has taken over from another: at the very byte, or at a keyframe of unlike bytes.",
    labels: { at: ["byte", "keyframe"] },
  },
  registrarRestarts: {
    name: "halocast_registrar_restarts_total",
    type: "counter",
    help: "The times that a source has started its registrar's process again, because that had ended or hung.",
  },
  vertices: {
    name: "halocast_hypercube_edges",
    type: "gauge",
    help: "On the source: the edges that are in a hypercube. The others are in trees.",
  },
  peers: {
    name: "halocast_peers",
    type: "gauge",
    help: "On the source: the channel's peers, including itself, by protocol version.",
    labels: { protocol_version: VERSION_LABELS },
  },
  peerSessions: {
    name: "halocast_conversations",
    type: "gauge",
    help: "In a self-organising topology: the edge's open sessions with other edges.",
  },
  edgeMessages: {
    name: "halocast_notes_total",
    type: "counter",
    help: "Control messages between self-organising edges. One is dropped if the current source has not signed its peer records.",
    labels: { outcome: ["sent", "received", "dropped"] },
  },
  overloaded: {
    name: "halocast_overloaded_seconds_total",
    type: "counter",
    help: "Time that the pod was short of CPU: its event loop ran 50 ms late repeatedly, or 200 ms late once.",
  },
  badLinks: {
    name: "halocast_bad_links_total",
    type: "counter",
    help: "Links between peers that the source dropped as faulty. Its log names both ends.",
    labels: { fault: LINK_FAULTS },
  },
  demotions: {
    name: "halocast_expulsions_total",
    type: "counter",
    help: "Edges demoted, which forward nothing for a while, by who found them failing.",
    labels: { judge: JUDGES },
  },
  warnings: {
    name: "halocast_warnings_total",
    type: "counter",
    help: "Edges that the source warned for cheating. Its log names them and those who reported them.",
    labels: { offence: OFFENCES },
  },
  blacklistings: {
    name: "halocast_blacklistings_total",
    type: "counter",
    help: "Edges that the source removed from the channel for cheating.",
    labels: { offence: OFFENCES },
  },
  refusals: {
    name: "halocast_refusals_total",
    type: "counter",
    help: "gRPC connections and calls refused: for a bad credential, the wrong role, their rate, or never finishing.",
    labels: { reason: REJECT_REASONS },
  },
  certificateExpiry: {
    name: "halocast_certificate_expiry_timestamp_seconds",
    type: "gauge",
    help: "When the pod's newest certificate expires. It is renewed before half of its life is over.",
  },
  clockOffset: {
    name: "halocast_clock_offset_seconds",
    type: "gauge",
    help: "How far the machine's clock is ahead of the source's, by which the pod judges certificates and tokens.",
  },
  httpsExpiry: {
    name: "halocast_https_certificate_expiry_timestamp_seconds",
    type: "gauge",
    help: "On a pod with HTTPS: when the certificate that it serves expires, or 0 if it has none.",
  },
  httpsState: {
    name: "halocast_https_certificate_state",
    type: "gauge",
    help: "On a pod with HTTPS: 1 for the state of its certificate, and 0 for the others. Its log gives the cause.",
    labels: { state: CERTIFICATE_STATES },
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
    help: "On a source or a pool's registrar: when the first invitation of an outside edge expires, or 0 if none does. One that the edge renews and keeps does not.",
  },
  links: {
    name: "halocast_opened_links_total",
    type: "counter",
    help: "Connections that the pod tried to open to other peers, by NAT traversal method.",
    labels: { approach: ["direct", "reversal", "punch"], result: ["success", "error"] },
  },
  signals: {
    name: "halocast_signals_total",
    type: "counter",
    help: "Signals sent to set up a connection reversal or a hole punch, by who relayed them.",
    labels: { via: ["relay", "registrar"] },
  },
  relays: {
    name: "halocast_relays",
    type: "gauge",
    help: "On an edge behind NAT: the public edges that relay signals to it.",
  },
  publicShare: {
    name: "halocast_public_edges_ratio",
    type: "gauge",
    help: "An outside edge's estimate, from gossip, of the share of outside edges that are public; or 0.",
  },
  poolChannels: {
    name: "halocast_carried_channels",
    type: "gauge",
    help: "On a pool's edge: the pool's channels, by their state on this edge.",
    labels: { state: CARRIED_STATES },
  },
  slateReady: {
    name: "halocast_slate_ready",
    type: "gauge",
    help: "On a pool's edge, for a channel that has a slate: 1 if the edge has the file and can play it, and otherwise 0.",
  },
  channelFailures: {
    name: "halocast_channel_failures_total",
    type: "counter",
    help: "On a pool's edge: how often it has stopped a channel that failed or flooded, to start it again later.",
  },
  transferBytes: {
    name: "halocast_transfer_bytes_total",
    type: "counter",
    help: "The bytes of a distribution's pieces that the pod has sent and received.",
    labels: { direction: ["sent", "received"] },
  },
  transferHeld: {
    name: "halocast_transfer_held_bytes",
    type: "gauge",
    help: "The verified bytes that the pod holds of the distribution's current version.",
  },
  transferAllowed: {
    name: "halocast_transfer_allowed_bytes_per_second",
    type: "gauge",
    help: "The rate that live streams and the hours leave to the transfer. A direction with no limit has no series.",
    labels: { direction: ["sent", "received"] },
  },
  transferFaults: {
    name: "halocast_transfer_faults_total",
    type: "counter",
    help: "Links of a transfer that the pod has dropped, by the other peer's fault.",
    labels: { kind: ["unreachable", "stalled", "invalid"] },
  },
  transferFailures: {
    name: "halocast_transfer_failures_total",
    type: "counter",
    help: "On a pool's edge: how often it has stopped a transfer that failed, to start it again later.",
  },
  filesErrors: {
    name: "halocast_files_errors_total",
    type: "counter",
    help: "On a pool's edge: troubles with the files on its disk. One that lasts is counted once a minute at most.",
    labels: { reason: ["full", "damaged", "disk"] },
  },
  filesDisk: {
    name: "halocast_files_disk_bytes",
    type: "gauge",
    help: "On a pool's edge: the space that its files take, with that of the pieces that it is waiting for.",
  },
  filesServed: {
    name: "halocast_files_served_bytes_total",
    type: "counter",
    help: "On a pool's edge: the bytes of files that it has sent from /files/.",
  },
  droppedInput: {
    name: "halocast_input_dropped_bytes_total",
    type: "counter",
    help: "Input bytes that the source dropped because they were not part of an MPEG-TS packet.",
  },
} satisfies Record<string, MetricDefinition>;

type Key = keyof typeof POD_METRICS;

/** The labels of every series of a pod. An empty one is left out. */
interface PodLabels {
  readonly channel: string;
  readonly role: PodRole;
  readonly pool?: string | undefined;
  readonly distribution?: string;
}

/** One pod's metrics: those of every role, and a way to add its own. */
export class Metrics {
  readonly registry = new Registry();
  readonly #sums = new Map<Key, Set<() => number>>();
  readonly received = this.counter("received");
  readonly sent = this.counter("sent");
  readonly crossZone = this.counter("crossZone");
  readonly edgeMessages = this.counter("edgeMessages");
  readonly duplicates = this.counter("duplicates");
  readonly forged = this.counter("forged");
  readonly repairs = this.counter("repairs");
  readonly bucketRequests = this.counter("bucketRequests");
  readonly refusals = this.counter("refusals");
  readonly links = this.counter("links");
  readonly signals = this.counter("signals");
  readonly blocks = this.counter("blocks");
  readonly delay = histogram(this.registry, POD_METRICS.delay);

  /** What `/metrics` serves. */
  readonly exposition: Exposition = merged(() => [this.registry, ...this.#channels]);
  readonly #labels: PodLabels;
  readonly #channels = new Set<Registry>();

  constructor(labels: PodLabels) {
    this.#labels = labels;
    this.registry.setDefaultLabels(Object.fromEntries(Object.entries(labels).filter(([, value]) => value)));
  }

  /** The metrics of a whole process. That of a pool has no channel, and so none of the counts of blocks and links. */
  static ofProcess(labels: PodLabels): Metrics {
    const metrics = new Metrics(labels);
    if (!labels.channel) {
      metrics.registry.clear();
      metrics.registry.setDefaultLabels({ role: labels.role, pool: labels.pool });
      metrics.registry.registerMetric(metrics.refusals);
    }
    collectProcessMetrics(metrics.registry);
    return metrics;
  }

  /** The metrics of one channel on a pool's edge. They are served with the process's own, until the signal aborts. */
  forChannel(channel: string, signal: AbortSignal): Metrics {
    const metrics = new Metrics({ ...this.#labels, channel });
    metrics.registry.removeSingleMetric(POD_METRICS.refusals.name);
    return this.#serve(metrics, signal);
  }

  /** The same for one distribution, which has links and no blocks. */
  forDistribution(distribution: string, signal: AbortSignal): Metrics {
    const metrics = new Metrics({ ...this.#labels, distribution });
    const kept: string[] = [POD_METRICS.links.name, POD_METRICS.signals.name];
    for (const { name } of metrics.registry.getMetricsAsArray())
      if (!kept.includes(name)) metrics.registry.removeSingleMetric(name);
    return this.#serve(metrics, signal);
  }

  #serve(metrics: Metrics, signal: AbortSignal): Metrics {
    this.#channels.add(metrics.registry);
    signal.addEventListener("abort", () => this.#channels.delete(metrics.registry));
    return metrics;
  }

  counter(key: Key): Counter {
    return counter(this.registry, POD_METRICS[key]);
  }

  gauge(key: Key, read: () => number | Sample[]): void {
    reading(this.registry, POD_METRICS[key], read);
  }

  /** Adds one track's figure to a gauge that is the sum over all tracks. Returns what takes it out again. */
  addTo(key: Key, read: () => number): () => void {
    const terms = this.#sums.get(key) ?? new Set();
    if (!this.#sums.has(key)) this.gauge(key, () => [...terms].reduce((sum, term) => sum + term(), 0));
    this.#sums.set(key, terms.add(read));
    return () => void terms.delete(read);
  }
}
