import { counted, money, round } from "../../common/base/wording.ts";
import { siteCount } from "../../operator/api/schedule.ts";
import { formatRate } from "../../common/base/units.ts";
import type { ForecastInputs } from "../../operator/forecast/inputs.ts";
import { audienceText, raiseText } from "../../operator/forecast/wording.ts";
import { isDistributed } from "../../topologies/index.ts";
import { sections } from "../views/sections.ts";
import { READS_PER_PREFIX } from "./bucket-load.ts";
import type { Plan } from "./figures.ts";

/** Lays a plan out for the terminal. */
export function planText(
  planned: Plan,
  { topology, uploadBps, bitrateBps, delayMs, standbySources, gateways }: ForecastInputs,
): string {
  const others = [
    standbySources && "its standby",
    planned.portals && counted(planned.portals, "portal"),
    gateways && counted(gateways, "gateway"),
  ].filter(Boolean);
  const fixed = `${["the source", ...others].join(", ")} and the store`;
  const { name, edges, watchingEdges = edges, sites, maxHops, streams, bucket, costPerHour, costs } = planned;
  const floor = `${siteCount(sites) > 0 ? "without NAT " : ""}the floor is ${round(streams.floor, 1)}`;
  const watching = watchingEdges < edges ? ` (${watchingEdges} watching)` : "";
  return sections(
    `${name}: a plan for ${counted(edges, "edge")}${watching}, each with ${uploadBps && formatRate(uploadBps)} of upload for a stream of ${formatRate(bitrateBps)}, ${delayMs} ms apart`,
    {
      Attention: planned.warnings,
      Pods: [`${pods(planned)}, beside ${fixed}`],
      Overlay: [`${layout(planned, topology)}; the latency allows ${counted(maxHops, "hop")}`],
      Cloud: [
        `${counted(round(streams.cloud, 1), "stream")}, ${round(streams.store, 1)} of them from the store; ${floor}`,
      ],
      Bucket: bucket
        ? [
            `${bucket.readsPerSecond} reads a second, and up to ${bucket.peakReadsPerSecond} if edges fall back on the store`,
            `S3 starts at ${READS_PER_PREFIX} a second, which serves ${counted(bucket.edgesPerPrefix, "edge")}`,
          ]
        : [],
      Offload: [shares(planned)],
      Cost: [
        `${money(costPerHour)} an hour: pods ${money(costs.pods)}, egress ${money(costs.egress)}, requests ${money(costs.requests)}`,
        `${money(costs.withoutPeers)} if every edge pulled from the cloud${saving(planned)}`,
      ],
      Schedule: planned.schedule.map(scheduled),
      Assumes: planned.assumptions,
    },
  );
}

function pods({ angels, helpers }: Pick<Plan, "angels" | "helpers">): string {
  return `${counted(angels, "angel")} and ${counted(helpers, "helper")}`;
}

function layout(planned: Plan, topology: string): string {
  const { watchingEdges: edges = planned.edges, sites, stripes, dimension, vertices = 0 } = planned;
  if (!dimension) return `${isDistributed(topology) ? `${topology} with ` : ""}${counted(stripes, "stripe")}`;
  const trees = `trees of ${counted(stripes, "stripe")}`;
  const cube = `in a hypercube of dimension ${dimension}`;
  if (siteCount(sites) > 0) return `${counted(vertices, "site")} ${cube}, and any others in ${trees}`;
  return `${counted(vertices, "edge")} ${cube}${vertices < edges ? `, and the rest in ${trees}` : ""}`;
}

/** Says where the bytes come from. An overlay short of roots cannot use all its upload, so offload is then a bound. */
function shares({ edges, watchingEdges = edges, offload, streams: { cloud, missing } }: Plan): string {
  if (missing === 0) return `${offload}% of the bytes come from peers`;
  const share = (streams: number): string => `${round((100 * streams) / watchingEdges, 1)}%`;
  const fromPeers = offload > 0 ? `At most ${offload}%` : "None";
  return `${fromPeers} of the bytes that edges need come from peers, and ${share(cloud)} from the cloud; ${share(missing)} are not delivered`;
}

/** Compares the cost with that without peers. A plan that leaves viewers without the stream claims no saving. */
function saving({ streams, refusedEdges, costPerHour, costs }: Plan): string {
  const saved = Math.round(100 * (1 - costPerHour / costs.withoutPeers));
  if (streams.missing > 0 || refusedEdges > 0 || !Number.isFinite(saved)) return "";
  return saved >= 0 ? `, so this saves ${saved}%` : `, so this costs ${-saved}% more`;
}

function scheduled(event: Plan["schedule"][number]): string {
  const { start, past, raise, refusedEdges } = event;
  if (past) return `${start}: this event is past, and rents no pods.`;
  return [
    `${start}: ${pods(event)} for ${audienceText(event)}.`,
    ...(Object.keys(raise).length > 0 ? [`Those are too few. ${raiseText(raise)}`] : []),
    ...(refusedEdges > 0 ? [`One source would refuse ${counted(refusedEdges, "edge")}.`] : []),
  ].join(" ");
}
