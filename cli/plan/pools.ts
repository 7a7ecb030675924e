// What a plan must know of channels that share a pool's edges.
import { formatRate, parseRateBps } from "../../common/base/units.ts";
import { counted, money } from "../../common/base/wording.ts";
import { gatewayReplicasOf } from "../../operator/api/outside.ts";
import type { Pool } from "../../operator/api/pool.ts";
import type { Channel } from "../../operator/api/schema.ts";
import type { Viewing } from "../../operator/forecast/audience.ts";
import { forecastInputsOf } from "../../operator/forecast/inputs.ts";
import { sections } from "../views/sections.ts";
import type { Plan } from "./figures.ts";

/** A channel of the file, and how it is watched. */
export interface Watched {
  readonly channel: Channel;
  readonly viewing: Viewing;
}

/**
 * A channel with the part of an edge's upload that it gets in its pool. An edge divides its upload by the rates that it
 * takes. One that watches this channel is taken to be as likely as any other to watch each of the rest.
 */
export function withUploadShare(own: Watched, all: readonly Watched[]): Channel {
  const { channel } = own;
  const others = all.filter((other) => other !== own && sharePool(other.channel, channel));
  if (others.length === 0) return channel;
  const share = takenBps(own) / (takenBps(own) + meanDownloadBps(others));
  const upload = Math.round(share * forecastInputsOf(channel.spec, { edges: 1 }).uploadBps);
  return { ...channel, spec: { ...channel.spec, edge: { ...channel.spec.edge, upload } } };
}

/** Sums up the plans of each pool's channels, for the terminal. */
export function poolTexts(plans: readonly (Watched & { planned: Plan })[]): string[] {
  const pools = new Set(plans.flatMap(({ channel }) => channel.spec.resolvedPool?.pool ?? []));
  return [...pools].map((pool) => {
    const own = plans.filter(({ channel }) => channel.spec.resolvedPool?.pool === pool);
    const total = (figure: (planned: Plan) => number): number => own.reduce((sum, one) => sum + figure(one.planned), 0);
    const pods = total(({ sources, portals, angels, helpers }) => sources + portals + angels + helpers + 1);
    const { outside, cost } = pool.spec;
    const gateways = outside ? gatewayReplicasOf(outside) : 0;
    const poolPerHour = (1 + gateways) * cost.podPerHour;
    return sections(`${pool.metadata.name}: the pool's ${counted(own.length, "channel")} together`, {
      Pods: [
        `${counted(pods, "cloud pod")} of the channels, and the pool's registrar${outside ? ` and ${counted(gateways, "gateway")}` : ""}`,
      ],
      Download: [`${formatRate(meanDownloadBps(own))} for each edge on average, without what it lends`],
      Cost: [
        `${money(poolPerHour + total(({ costPerHour }) => costPerHour))} an hour, of which the pool's own pods are ${money(poolPerHour)}`,
        `${money(total(({ costs }) => costs.withoutPeers))} if every edge pulled from the cloud`,
      ],
    });
  });
}

/** The upload that a pool's channels take of each edge, on average. */
export function liveUploadBps(pool: Pool | undefined, plans: readonly (Watched & { planned: Plan })[]): number {
  return plans
    .filter(({ channel }) => pool !== undefined && channel.spec.resolvedPool?.pool === pool)
    .reduce((sum, one) => sum + (one.planned.streams.peers * takenBps(one)) / one.planned.edges, 0);
}

function sharePool({ spec: one }: Channel, { spec: other }: Channel): boolean {
  return one.resolvedPool !== undefined && one.resolvedPool.pool === other.resolvedPool?.pool;
}

/** The rate that an edge takes of a channel while it watches. */
function takenBps({ channel, viewing: { renditions } }: Watched): number {
  const meanBps = renditions?.reduce((sum, { bitrateBps, share }) => sum + bitrateBps * share, 0);
  return meanBps ?? parseRateBps(channel.spec.source.bitrate);
}

function meanDownloadBps(channels: readonly Watched[]): number {
  return channels.reduce((sum, one) => sum + (one.viewing.watchedShare ?? 1) * takenBps(one), 0);
}
