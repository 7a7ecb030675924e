import type { DashboardBuilder } from "@grafana/grafana-foundation-sdk/dashboard";
import { CHANNEL_METRICS as CHANNEL } from "../../operator/runtimes/kubernetes/channel-metrics.ts";
import { POD_METRICS as POD } from "../../sidecar/metrics/metrics.ts";
import { channelDashboard, edgeRate, figure, fromOperator, graph, series, stack } from "./parts.ts";

const onTime = (by = ""): string =>
  `${edgeRate(POD.blocks, { where: 'outcome="on_time"', by })} / ${edgeRate(POD.blocks, { by })}`;
const playing = (by = ""): string =>
  `${edgeRate(POD.playout, { where: 'state="playing"', by })} / ${edgeRate(POD.playout, { where: 'state!="no_input"', by })}`;
const delay = (quantile: number, by = "le"): string =>
  `histogram_quantile(${quantile}, ${edgeRate({ name: `${POD.delay.name}_bucket` }, { by })})`;

const increase = (metric: { name: string }, by: string): string =>
  `sum by (${by}) (increase(${series(metric)}[$__rate_interval]))`;

export function continuityDashboard(): DashboardBuilder {
  const target = fromOperator(CHANNEL.continuityTarget);
  const reported = fromOperator(CHANNEL.availability);
  const figures = [
    figure({
      title: "Availability",
      description:
        "The share of the time with input for which edges had a stream: the lower of the edges' own figure and the operator's.",
      unit: "percentunit",
      // PromQL's `or` keeps both series only if their labels differ.
      queries: { availability: `min(label_replace(${playing()} >= 0, "by", "edges", "", "") or ${reported})` },
    }).decimals(2),
    figure({
      title: "Continuity",
      description: "The share of blocks that edges have by their deadline. Only Availability shows a blackout.",
      unit: "percentunit",
      queries: { continuity: onTime() },
    }).decimals(2),
    figure({ title: "Target", description: "spec.qos.continuity.", unit: "percentunit", queries: { target } }).decimals(
      2,
    ),
    figure({
      title: "Delay, 99th percentile",
      description: POD.delay.help,
      unit: "s",
      queries: { delay: delay(0.99) },
    }),
    figure({
      title: "Input",
      description: POD.inputUp.help,
      unit: "bool_on_off",
      // A standby's input is not on the air.
      queries: {
        input: `max(${series(POD.inputUp)} unless on (namespace, pod) ${series({ name: "halocast_source_active" })} == 0)`,
      },
    }),
    figure({
      title: "Edges",
      description: "The edges that Prometheus can scrape.",
      unit: "none",
      queries: { edges: `count(${series(POD.viewers, 'role="edge"')})` },
    }),
    figure({
      title: "Edges without a stream",
      description: "Those of them that are stalled or have no input, on average.",
      unit: "none",
      queries: { edges: edgeRate(POD.playout, { where: 'state!="playing"' }) },
    }).decimals(1),
    figure({
      title: "Viewers of /live.ts",
      description: "HLS players are not counted.",
      unit: "none",
      queries: { viewers: `sum(${series(POD.viewers)})` },
    }),
  ];
  const graphs = [
    graph({
      title: "Availability against the target",
      description:
        "The operator's figure also counts outside edges and those that cannot be scraped, and is 0 while the source does not report.",
      unit: "percentunit",
      queries: { "by the edges": playing(), "by the operator": reported, target },
      limits: ["target"],
    })
      .max(1)
      .axisSoftMin(0.99),
    stack({
      title: "Edges by state",
      description: POD.playout.help,
      unit: "short",
      queries: { "{{state}}": edgeRate(POD.playout, { by: "state" }) },
    }),
    graph({
      title: "Worst edges, by availability",
      description: "At each moment, the five edges that were stalled for the longest.",
      unit: "percentunit",
      queries: { "{{pod}}": `bottomk(5, ${playing("pod")} >= 0)` },
    })
      .max(1)
      .axisSoftMin(0.99),
    stack({
      title: "Viewers in trouble",
      description: CHANNEL.viewerTrouble.help,
      unit: "short",
      queries: { "{{trouble}}": fromOperator(CHANNEL.viewerTrouble, { by: "trouble" }) },
    }),
    graph({
      title: "Continuity against its target",
      description: "The share of blocks on time, over all edges.",
      unit: "percentunit",
      queries: { continuity: onTime(), target },
      limits: ["target"],
    })
      .max(1)
      .axisSoftMin(0.99),
    graph({
      title: "Delay against the latency",
      description: `${POD.delay.help} A block over the latency is late.`,
      unit: "s",
      queries: {
        median: delay(0.5),
        "95th percentile": delay(0.95),
        "99th percentile": delay(0.99),
        latency: fromOperator(CHANNEL.latencyTarget),
      },
      limits: ["latency"],
    }).min(0),
    graph({
      title: "Worst edges, by continuity",
      description: "At each moment, the five edges with the fewest blocks on time.",
      unit: "percentunit",
      queries: { "{{pod}}": `bottomk(5, ${onTime("pod")} >= 0)` },
    })
      .max(1)
      .axisSoftMin(0.99),
    graph({
      title: "Worst edges, by delay",
      description: "At each moment, the five edges with the longest 99th percentile.",
      unit: "s",
      queries: { "{{pod}}": `topk(5, ${delay(0.99, "pod, le")} >= 0)` },
    }).min(0),
    stack({
      title: "Repairs",
      description:
        "Blocks a second that the overlay missed and a fetch brought. The store and the source are the last chance.",
      unit: "short",
      queries: { "from {{from}}": edgeRate(POD.repairs, { by: "from" }) },
    }),
    stack({
      title: "Missed blocks",
      description: "Blocks a second. A late one is still played, and a lost one is skipped.",
      unit: "short",
      queries: { "{{outcome}}": edgeRate(POD.blocks, { where: 'outcome!="on_time"', by: "outcome" }) },
    }),
    stack({
      title: "Links given up",
      description: POD.badLinks.help,
      unit: "short",
      queries: { "{{fault}}": increase(POD.badLinks, "fault") },
    }),
    stack({
      title: "Expulsions",
      description: POD.demotions.help,
      unit: "short",
      queries: { "by {{judge}}": increase(POD.demotions, "judge") },
    }),
    stack({
      title: "Warnings",
      description: POD.warnings.help,
      unit: "short",
      queries: { "{{offence}}": increase(POD.warnings, "offence") },
    }),
    stack({
      title: "Blacklistings",
      description: POD.blacklistings.help,
      unit: "short",
      queries: { "{{offence}}": increase(POD.blacklistings, "offence") },
    }),
    stack({
      title: "Outside edges",
      description: "The edges that have joined from outside the cluster, by the NAT that they are behind.",
      unit: "short",
      queries: { "{{nat}}": `max by (nat) (${series(POD.outsideEdges)})` },
    }),
    stack({
      title: "Callers turned away",
      description: POD.refusals.help,
      unit: "short",
      queries: { "{{reason}}": increase(POD.refusals, "reason") },
    }),
    graph({
      title: "Pods that are short of CPU",
      description: "At each moment, the five pods that were short of CPU for the largest share of the time.",
      unit: "percentunit",
      queries: { "{{pod}}": `topk(5, sum by (pod) (rate(${series(POD.overloaded)}[$__rate_interval])))` },
    }),
    stack({
      title: "Sources",
      description: CHANNEL.sources.help,
      unit: "short",
      queries: { "{{state}}": fromOperator(CHANNEL.sources, { by: "state" }) },
    }),
  ];
  const board = channelDashboard("Continuity", "Whether a channel's edges have a stream, and get every block in time.");
  // The eight figures share one row.
  const panels = [...figures.map((one) => one.span(3)), ...graphs];
  return panels.reduce((built, panel) => built.withPanel(panel), board);
}
