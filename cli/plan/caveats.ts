// What a plan assumes, and what it warns of.
import { counted, money, percent, round } from "../../common/base/wording.ts";
import { MAX_PEERS } from "../../common/model/channel-limits.ts";
import { limitsOf } from "../../operator/api/scaling-limits.ts";
import { siteCount } from "../../operator/api/schedule.ts";
import type { ChannelSpec } from "../../operator/api/schema.ts";
import { formatRate } from "../../common/base/units.ts";
import { AUTO } from "../../common/model/upload.ts";
import type { Audience, Viewing } from "../../operator/forecast/audience.ts";
import type { ChannelForecast } from "../../operator/forecast/channel-forecast.ts";
import { forecastScaling, oneStreamUploadBps } from "../../operator/forecast/forecast.ts";
import { audienceText, raiseText } from "../../operator/forecast/wording.ts";
import { costsOf, totalOf } from "../../operator/scaling/costs.ts";
import { descriptorOf, isDistributed } from "../../topologies/index.ts";
import { sourceLoadWarnings } from "./source-load.ts";

/** The latency under which the forecast is rough, because queueing at uplinks then decides the depth of the trees. */
const TIGHT_MS = 1500;

export function assumptionsOf({ inputs }: ChannelForecast): string[] {
  return [
    siteCount(inputs.sites) > 0
      ? `${audienceText(inputs)}, spread evenly`
      : "Every edge can reach every other, as in one cluster. For edges behind NAT, give --sites",
    ...((inputs.sites?.symmetric ?? 0) > 1
      ? ["No WAN, IPv6 or mapped port joins the symmetric sites. If one does, count them as routed, or as public"]
      : []),
    "The stream is steady, every uplink carries what its edge declares, and no edge leaves",
    ...(inputs.standbySources
      ? ["The standby source reads the input a second time, and is sent one copy of the stream. Neither is priced"]
      : []),
    ...(inputs.portals
      ? ["Every viewer plays from an edge. One who plays from the portal adds a stream of egress"]
      : []),
  ];
}

export function viewingAssumptions(
  { edge, resolvedPool }: ChannelSpec,
  { watchedShare, renditions, mayLend }: Viewing,
): string[] {
  const upload =
    edge.pool === undefined
      ? []
      : resolvedPool
        ? [
            `An edge's upload is shared with the file's other channels in the pool ${edge.pool}, by the rates that it takes`,
          ]
        : [
            `The pool ${edge.pool} is not in the file, so the channel's own edge.upload is used, and none of it is shared`,
          ];
  if (edge.delivery !== "OnDemand") return upload;
  const rates = renditions?.map(({ bitrateBps, share }) => `${round(100 * share, 1)}% take ${formatRate(bitrateBps)}`);
  return [
    watchedShare === undefined
      ? "Every edge watches all the time. For fewer, give --watching"
      : `Idle edges ${mayLend ? "lend their upload" : "lend nothing"}${upload.length > 0 ? "" : ", and each edge gives this channel all of its upload"}`,
    ...upload,
    ...(rates ? [`Of the edges that watch, ${rates.join(", ")}. Streams are counted at the mean of those rates`] : []),
  ];
}

/** The percentage of the stream that the edges would get, at best. */
export function continuityOf({ inputs, streams }: ChannelForecast): number {
  return 100 * (1 - streams.missing / inputs.edges);
}

/** Warns of the limits that an audience would pass: the source's, and the spec's. */
export function capacityWarnings(spec: ChannelSpec, forecast: ChannelForecast): string[] {
  const { limit, raise, streams, hour } = forecast;
  const { maxPerHour = Infinity } = spec.cost;
  const perHour = totalOf(costsOf(hour, spec.cost));
  const warnings = sourceWarnings(forecast);
  if (limit) {
    const effect =
      streams.missing > 0
        ? `That is more than it can send, so continuity will fall to ${percent(continuityOf(forecast))} or less.`
        : "It can send that, but has less to spare for a failure.";
    const left = counted(round(streams.store + streams.missing, 1), "stream");
    warnings.push(`The spec allows too few pods, which leaves ${left} to the store. ${effect} ${raiseText(raise)}`);
  }
  if (perHour > maxPerHour)
    warnings.push(
      `The cost, ${money(perHour)}, is over spec.cost.maxPerHour, ${maxPerHour}, which holds back only new pods.`,
    );
  return warnings;
}

/** Warns of the limits of one source that an audience would pass: the peers that it admits, and its CPU. */
export function sourceWarnings({ inputs, edges, peers, refusedEdges }: ChannelForecast): string[] {
  const warnings: string[] = [];
  if (refusedEdges > 0) {
    const channels = Math.ceil(edges / (edges - refusedEdges));
    warnings.push(
      `One source holds ${MAX_PEERS} peers, its cloud pods among them, so ${counted(refusedEdges, "edge")} would be refused and get no stream. Split the audience among ${channels} channels. The figures are as if one held them all.`,
    );
  }
  return [...warnings, ...sourceLoadWarnings(peers, inputs.latencyMs)];
}

/** Warns where the event may turn out otherwise than the spec or the figures suggest. */
export function roughnessWarnings(
  spec: ChannelSpec,
  { inputs, cube, maxHops }: ChannelForecast,
  events: readonly Audience[],
): string[] {
  const { edges, topology, latencyMs } = inputs;
  const hasSites = siteCount(inputs.sites) > 0;
  const warnings: string[] = [];
  if (spec.outside && !hasSites) {
    const { hour, streams } = forecastScaling({ ...inputs, sites: { symmetric: edges } }, limitsOf(spec));
    const worst = `${money(totalOf(costsOf(hour, spec.cost)))} an hour${streams.missing > 0 ? ", and the pods would be too few" : ""}`;
    warnings.push(
      `The channel takes outside edges, but this plan assumes no NAT. With each edge behind a symmetric NAT of its own, the cost would be ${worst}. Give --sites, as in --sites symmetric=${edges}.`,
    );
  }
  if (spec.edge.upload === AUTO)
    warnings.push(
      `spec.edge.upload is auto, so this plan is for the ${formatRate(inputs.uploadBps)} at which edges begin. To see where it settles, plan with 70% of the sites' uplinks as the upload.`,
    );
  if (spec.outside && events.some(({ sites }) => siteCount(sites) === 0))
    warnings.push("An event in spec.scaling.schedule has no sites, so no pod is rented ahead for edges behind NAT.");
  const { cubeModel } = descriptorOf(topology);
  if (cubeModel && !cube) warnings.push(cubeModel.planWarning(formatRate(oneStreamUploadBps(inputs)), hasSites));
  if (isDistributed(topology)) {
    const copies = hasSites ? ", and may bring several copies into a site" : "";
    warnings.push(
      `The forecast for ${topology} is rough. It is that of well-placed trees, and edges that find their own places mostly need more of the cloud${copies}. Simulate it.`,
    );
  }
  if (latencyMs < TIGHT_MS && maxHops > 1)
    warnings.push(
      "At so short a latency the cost depends on how much more than their upload the links carry. Simulate it.",
    );
  return warnings;
}
