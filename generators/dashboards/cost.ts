import type { DashboardBuilder } from "@grafana/grafana-foundation-sdk/dashboard";
import { LineInterpolation } from "@grafana/grafana-foundation-sdk/common";
import { CHANNEL_METRICS as CHANNEL } from "../../operator/runtimes/kubernetes/channel-metrics.ts";
import { POD_METRICS as POD } from "../../sidecar/metrics/metrics.ts";
import { reportedRate, viewers } from "./audience.ts";
import { channelDashboard, edgeRate, figure, fromOperator, graph, series, stack } from "./parts.ts";

const WITHOUT_PEERS = "every edge pulling from the cloud";

export function costDashboard(): DashboardBuilder {
  const components = fromOperator(CHANNEL.cost, { by: "component" });
  const cost = `sum(${components})`;
  const baseline = fromOperator(CHANNEL.costWithoutPeers);
  const cloud = edgeRate(POD.received, { where: 'from!="edge"' });
  const needed = `(${edgeRate(POD.received)} - ${edgeRate(POD.duplicates)})`;
  // A block that nobody delivered is no offload.
  const onTime = `${edgeRate(POD.blocks, { where: 'outcome="on_time"' })} / ${edgeRate(POD.blocks)}`;
  const offload = `clamp_min(1 - ${cloud} / ${needed}, 0) * ${onTime}`;
  const peers = (kind: string): string => fromOperator(CHANNEL.peers, { where: `kind="${kind}"` });
  const threshold = (name: string): string => fromOperator(CHANNEL.threshold, { where: `threshold="${name}"` });
  const offloadPanel = {
    title: "Offload",
    description: "The share of the stream that edges got from their peers in time.",
    unit: "percentunit",
    queries: { offload },
  };
  const panels = [
    figure({ title: "Cost an hour", description: CHANNEL.cost.help, unit: "none", queries: { cost } }).decimals(3),
    figure({
      title: "Without peers",
      description: CHANNEL.costWithoutPeers.help,
      unit: "none",
      queries: { baseline },
    }).decimals(3),
    figure({
      title: "Saved",
      description: "It is negative for a swarm too small to pay for the store.",
      unit: "percentunit",
      queries: { saved: `1 - ${cost} / ${baseline}` },
    }).decimals(0),
    figure(offloadPanel).decimals(1),
    figure({ title: "Angels", description: "They buy bandwidth.", unit: "none", queries: { angels: peers("angel") } }),
    figure({ title: "Helpers", description: "They buy time.", unit: "none", queries: { helpers: peers("helper") } }),
    stack({
      title: "Cost an hour, by component",
      description:
        "In the currency of spec.cost. Pods include the source and the store, egress includes the portal, and cdn is an estimate.",
      unit: "none",
      queries: { "{{component}}": components, [WITHOUT_PEERS]: baseline },
      limits: [WITHOUT_PEERS],
    }),
    graph({
      title: "Swarm size against CLive's thresholds",
      description: "Both thresholds move with the pods and the edges' upload. The lower is 0 when no pod can go.",
      unit: "none",
      queries: { edges: peers("edge"), "add a pod above": threshold("add"), "remove one below": threshold("remove") },
      limits: ["add a pod above", "remove one below"],
    })
      .lineInterpolation(LineInterpolation.StepAfter)
      .min(0),
    graph(offloadPanel).min(0).max(1),
    stack({
      title: "Traffic to edges, by sender",
      description: "All but the edges' own is paid for.",
      unit: "bps",
      queries: { "{{from}}": `8 * ${edgeRate(POD.received, { by: "from" })}` },
    }),
    stack({
      title: "Rented pods",
      description: "Angels and helpers that are ready. The channel's Events give the reason for each change.",
      unit: "none",
      queries: { angels: peers("angel"), helpers: peers("helper") },
    })
      .lineInterpolation(LineInterpolation.StepAfter)
      .decimals(0),
    graph({
      title: "Upload in use",
      description: "What each role sends, over its budget. Edges should be full before the cloud does much.",
      unit: "percentunit",
      queries: {
        "{{role}}": `sum by (role) (rate(${series(POD.sent)}[$__rate_interval])) / (sum by (role) (${series(POD.budget)}) > 0)`,
      },
    })
      .min(0)
      .axisSoftMax(1),
    graph({
      title: "Cross-zone share",
      description: "The share of the edges' bytes that came from an edge in another zone.",
      unit: "percentunit",
      queries: { "across zones": `${edgeRate(POD.crossZone)} / ${edgeRate(POD.received)}` },
    })
      .min(0)
      .max(1),
    stack({
      title: "Traffic between edges, by zone",
      description: "What crosses zones may be paid for, and is not in the cost above.",
      unit: "bps",
      queries: {
        "across zones": `8 * ${edgeRate(POD.crossZone)}`,
        "within a zone": `8 * (${edgeRate(POD.received, { where: 'from="edge"' })} - ${edgeRate(POD.crossZone)})`,
      },
    }),
    stack({
      title: "Paid traffic to viewers",
      description: "What viewers without an edge take. It is in the cost above, and not in the offload.",
      unit: "bps",
      queries: {
        "the portal": `8 * sum(rate(${series(POD.served, 'role="portal"')}[$__rate_interval])) or vector(0)`,
        "the CDN, estimated": `8 * ${reportedRate(POD.playbackCdnBytes)} or vector(0)`,
      },
    }),
    stack({
      title: "Viewers, by where they play from",
      description: "Those on the CDN are an estimate from pages' reports.",
      unit: "none",
      queries: { "{{via}}": viewers({ by: "via" }) },
    }).decimals(0),
  ];
  const board = channelDashboard("Cost", "What a channel costs, what it saves, and why it has the pods that it has.");
  return panels.reduce((built, panel) => built.withPanel(panel), board);
}
