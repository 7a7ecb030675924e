import { Participation, type Demand } from "../../proto/generated/halocast/v1/demand.ts";
import type { Report } from "../../proto/generated/halocast/v1/report.ts";
import type { PeerConfig } from "../../proto/generated/halocast/v1/session.ts";

/** What is assumed of an edge that sends no Demand. */
export const ALWAYS_WATCHED: Demand = { isWatched: true, uploadShare: 1 };

/** The time between an idle edge's heartbeats. It is less than an unused connection is kept for. */
export const IDLE_HEARTBEAT_MS = 10_000;

/** The furthest that a waking edge can go back in the stream. */
export const MAX_LOOK_BACK_MS = 30_000;

/** The most of the stream that a lender takes, since its site may need its link for something else. */
export const MOST_LENT = 1 / 4;

/** The most lenders that a block passes in a row. Each adds a hop, and another way to lose the block. */
export const MOST_LENDER_HOPS = 3;

export function participationIn({ participation }: Pick<PeerConfig, "participation">): Participation {
  return participation ?? Participation.WATCHING;
}

/** The edges that need the stream. */
export function watchingEdgesIn({ demand, edges }: Pick<Report, "demand" | "edges">): number {
  return demand?.watchingEdges ?? edges;
}
