import type { Registry } from "prom-client";
import { reading, type Sample } from "../../../common/process/metric-table.ts";
import { SCALING_REASONS } from "../../api/events.ts";
import type { ChannelSpec } from "../../api/schema.ts";
import type { ChannelStatus } from "../../api/status.ts";
import { parseDurationMs } from "../../../common/base/units.ts";
import { CHANNEL_METRICS } from "./metric-tables.ts";
import type { ManagedChannel } from "./operator.ts";

interface Known {
  readonly spec: ChannelSpec | undefined;
  readonly status: ChannelStatus;
  readonly eventCounts: ReadonlyMap<string, number>;
}

const each = (label: string, values: Record<string, number>): Sample[] =>
  Object.entries(values).map(([name, value]) => [{ [label]: name }, value]);

const components = (costs: ChannelStatus["costs"]): Sample[] =>
  costs ? each("component", { pods: costs.pods, egress: costs.egress, requests: costs.requests }) : [];

const READERS: Record<keyof typeof CHANNEL_METRICS, (known: Known) => Sample[]> = {
  condition: ({ status }) => status.conditions.map(({ type, status, reason }) => [{ type, status, reason }, 1]),
  availability: ({ status }) => (status.availability === undefined ? [] : [[{}, status.availability / 100]]),
  viewerTrouble: ({ status }) => {
    const { cutOff = 0, turnedAway = 0, behind = 0 } = status.viewerTrouble ?? {};
    return each("trouble", { cut_off: cutOff, turned_away: turnedAway, behind });
  },
  continuity: ({ status }) => (status.continuity === undefined ? [] : [[{}, status.continuity / 100]]),
  continuityTarget: ({ spec }) => (spec ? [[{}, spec.qos.continuity / 100]] : []),
  latencyTarget: ({ spec }) => (spec ? [[{}, parseDurationMs(spec.qos.latency) / 1000]] : []),
  peers: ({ status }) => each("kind", { edge: status.edges, angel: status.angels, helper: status.helpers }),
  threshold: ({ status }) => each("threshold", status.thresholds ?? {}),
  cost: ({ status }) => components(status.costs),
  spent: ({ status }) => components(status.ledger?.costs),
  costWithoutPeers: ({ status: { costs } }) => (costs ? [[{}, costs.withoutPeers]] : []),
  decisions: ({ eventCounts }) =>
    Object.entries(SCALING_REASONS).map(([action, reason]) => [{ action }, eventCounts.get(reason) ?? 0]),
};

/** Exports the metrics of each channel while this replica manages it. They are fresher than its stored status. */
export function exportChannels(registry: Registry, channels: () => Iterable<[string, ManagedChannel]>): void {
  for (const key of Object.keys(READERS) as (keyof typeof READERS)[]) {
    reading(registry, CHANNEL_METRICS[key], () =>
      [...channels()].flatMap(([id, { channel, controller, recorder }]) => {
        const [namespace = "", name = ""] = id.split("/");
        const { status } = controller;
        const samples = status ? READERS[key]({ spec: channel?.spec, status, eventCounts: recorder.counts }) : [];
        return samples.map(([labels, value]): Sample => [{ namespace, channel: name, ...labels }, value]);
      }),
    );
  }
}
