import type { Registry } from "prom-client";
import { type MetricDefinition, reading, type Sample } from "../../../common/process/metric-table.ts";
import { NO_SITE } from "../../../common/model/audience.ts";
import { SCALING_REASONS } from "../../api/events.ts";
import type { ChannelSpec } from "../../api/schema.ts";
import type { ChannelStatus } from "../../api/status.ts";
import { parseDurationMs } from "../../../common/base/units.ts";
import type { ManagedChannel } from "./managed.ts";

interface ChannelState {
  readonly spec: ChannelSpec | undefined;
  readonly status: ChannelStatus;
  readonly eventCounts: ReadonlyMap<string, number>;
}

interface ChannelMetric extends MetricDefinition {
  readonly read: (channel: ChannelState) => Sample[];
}

const each = (label: string, values: Record<string, number>): Sample[] =>
  Object.entries(values).map(([name, value]) => [{ [label]: name }, value]);

const COMPONENTS = ["pods", "egress", "requests", "cdn"] as const;

const components = (costs: ChannelStatus["costs"]): Sample[] =>
  COMPONENTS.flatMap((component): Sample[] =>
    costs?.[component] === undefined ? [] : [[{ component }, costs[component]]],
  );

const CHANNEL = { namespace: [], channel: [] };

/** The metrics that the leader exports for each channel. */
export const CHANNEL_METRICS = {
  condition: {
    name: "halocast_channel_condition",
    type: "gauge",
    help: "Always 1, with one series for each condition's current status and reason.",
    labels: { ...CHANNEL, type: [], status: ["True", "False", "Unknown"], reason: [] },
    read: ({ status }) => status.conditions.map(({ type, status, reason }) => [{ type, status, reason }, 1]),
  },
  availability: {
    name: "halocast_channel_availability_ratio",
    type: "gauge",
    help: "The share of the last 15 s for which edges had a stream, including outside edges and silent ones.",
    labels: CHANNEL,
    read: ({ status }) => (status.availability === undefined ? [] : [[{}, status.availability / 100]]),
  },
  viewers: {
    name: "halocast_channel_viewers",
    type: "gauge",
    help: "Players that took media in the last 10 s, for the 64 largest sites, outside edges included. Those on the CDN are an estimate.",
    labels: { ...CHANNEL, site: [], via: ["edge", "portal", "cdn"] },
    read: ({ status: { viewers, audience } }) => {
      const nobody = viewers === undefined ? [] : [{ site: NO_SITE, onEdges: 0, onPortal: 0, onCdn: 0 }];
      return (audience?.sites ?? nobody).flatMap(({ site, onEdges, onPortal, onCdn }): Sample[] => [
        [{ site, via: "edge" }, onEdges],
        [{ site, via: "portal" }, onPortal],
        [{ site, via: "cdn" }, onCdn],
      ]);
    },
  },
  viewerTrouble: {
    name: "halocast_channel_troubled_viewers",
    type: "gauge",
    help: "Viewers who were cut off or turned away in the last 15 s, or who are far behind now, over all edges and portals.",
    labels: { ...CHANNEL, trouble: ["cut_off", "turned_away", "behind"] },
    read: ({ status }) => {
      const { cutOff = 0, turnedAway = 0, behind = 0 } = status.viewerTrouble ?? {};
      return each("trouble", { cut_off: cutOff, turned_away: turnedAway, behind });
    },
  },
  continuity: {
    name: "halocast_channel_continuity_ratio",
    type: "gauge",
    help: "The share of blocks on time, as the edges report it to the source. It counts outside edges too.",
    labels: CHANNEL,
    read: ({ status }) => (status.continuity === undefined ? [] : [[{}, status.continuity / 100]]),
  },
  continuityTarget: {
    name: "halocast_channel_continuity_target_ratio",
    type: "gauge",
    help: "The share of blocks that must be on time.",
    labels: CHANNEL,
    read: ({ spec }) => (spec ? [[{}, spec.qos.continuity / 100]] : []),
  },
  latencyTarget: {
    name: "halocast_channel_latency_target_seconds",
    type: "gauge",
    help: "The time that a block has to reach every edge.",
    labels: CHANNEL,
    read: ({ spec }) => (spec ? [[{}, parseDurationMs(spec.qos.latency) / 1000]] : []),
  },
  peers: {
    name: "halocast_channel_peers",
    type: "gauge",
    help: "Edges in the swarm, and angels and helpers that are ready.",
    labels: { ...CHANNEL, kind: ["edge", "angel", "helper"] },
    read: ({ status }) => each("kind", { edge: status.edges, angel: status.angels, helper: status.helpers }),
  },
  demand: {
    name: "halocast_channel_edges",
    type: "gauge",
    help: "The edges of a channel that is delivered on demand, by whether they take the stream, lend their upload or are idle.",
    labels: { ...CHANNEL, state: ["watching", "lending", "idle"] },
    read: ({ status: { demand } }) => (demand ? each("state", demand) : []),
  },
  sources: {
    name: "halocast_channel_sources",
    type: "gauge",
    help: "1 or 0 for each of: an active source, a standby that could take over now, and a standby that could not.",
    labels: { ...CHANNEL, state: ["active", "standby_ready", "standby_not_ready"] },
    read: ({ status: { source } }) =>
      each("state", {
        active: Number(source?.active !== undefined),
        standby_ready: Number(source?.standby?.canTakeOver === true),
        standby_not_ready: Number(source?.standby?.canTakeOver === false),
      }),
  },
  portals: {
    name: "halocast_channel_portals",
    type: "gauge",
    help: "For a channel with a portal: the pods that it asks for, those that work, and those that are ready but get no stream.",
    labels: { ...CHANNEL, state: ["wanted", "ready", "stalled"] },
    read: ({ status: { portal } }) =>
      portal
        ? each("state", { wanted: portal.replicas, ready: portal.readyReplicas, stalled: portal.stalledReplicas })
        : [],
  },
  zoneWithoutEdge: {
    name: "halocast_channel_zone_without_edge",
    type: "gauge",
    help: "Always 1, with a series for each of up to 64 zones of portal.sites that have no healthy edge.",
    labels: { ...CHANNEL, zone: [] },
    read: ({ status }) => (status.portal?.zonesWithoutEdge ?? []).map((zone) => [{ zone }, 1]),
  },
  threshold: {
    name: "halocast_channel_threshold_edges",
    type: "gauge",
    help: "The number of edges above which a pod is added, and below which one is removed.",
    labels: { ...CHANNEL, threshold: ["add", "remove"] },
    read: ({ status }) => each("threshold", status.thresholds ?? {}),
  },
  cost: {
    name: "halocast_channel_cost_per_hour",
    type: "gauge",
    help: "The hourly cost at the usage of the last 15 s, in the currency of spec.cost.",
    labels: { ...CHANNEL, component: COMPONENTS },
    read: ({ status }) => components(status.costs),
  },
  costWithoutPeers: {
    name: "halocast_channel_cost_without_peers_per_hour",
    type: "gauge",
    help: "The hourly cost if every edge pulled the stream from one cloud pod.",
    labels: CHANNEL,
    read: ({ status: { costs } }) => (costs ? [[{}, costs.withoutPeers]] : []),
  },
  spent: {
    name: "halocast_channel_spent",
    type: "gauge",
    help: "What the channel has cost so far, from its ledger. It carries on across leaders.",
    labels: { ...CHANNEL, component: COMPONENTS },
    read: ({ status }) => components(status.ledger?.costs),
  },
  decisions: {
    name: "halocast_channel_scaling_decisions_total",
    type: "counter",
    help: "Decisions that added or removed pods.",
    labels: { ...CHANNEL, action: ["Add", "Remove"] },
    read: ({ eventCounts }) =>
      Object.entries(SCALING_REASONS).map(([action, reason]) => [{ action }, eventCounts.get(reason) ?? 0]),
  },
} satisfies Record<string, ChannelMetric>;

/** Exports the metrics of each channel while this replica manages it. They are fresher than its stored status. */
export function exportChannels(registry: Registry, channels: () => Iterable<[string, ManagedChannel]>): void {
  for (const metric of Object.values(CHANNEL_METRICS)) {
    reading(registry, metric, () =>
      [...channels()].flatMap(([id, { resource, controller, recorder }]) => {
        const [namespace = "", name = ""] = id.split("/");
        const { status } = controller;
        const samples = status ? metric.read({ spec: resource?.spec, status, eventCounts: recorder.counts }) : [];
        return samples.map(([labels, value]): Sample => [{ namespace, channel: name, ...labels }, value]);
      }),
    );
  }
}
