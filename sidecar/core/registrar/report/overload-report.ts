import type { Overload } from "../../../../proto/generated/halocast/v1/report.ts";
import { streamsFor } from "../../../../common/model/slots.ts";
import type { Relief } from "../health/load-shedding.ts";
import { CHEATING_SHARE } from "../membership/usage-validator.ts";
import type { Overloads } from "../health/overloads.ts";
import type { Entry, Roster } from "../membership/member-table.ts";
import { usableBpsOf } from "../membership/sites.ts";
import type { Plan } from "../tuning/tuning.ts";

/** The share of the store's upload that may stand in for overloaded edges. The rest is what scaling already leaves to it. */
const STORE_SHARE = 1 / 2;

export interface OverloadReportParts {
  readonly roster: Roster;
  readonly plan: Plan;
  readonly overloads: Overloads;
  readonly relief: Relief;
}

/**
 * Tells the operator who is short of CPU, and how much of the swarm's trouble that explains, so that it rents nothing for
 * it. Edges' upload is excused only as far as the store can replace it. Beyond that, other viewers would lose the stream,
 * and one edge that lied could keep them from the pods that they need.
 */
export function reportOverload(parts: OverloadReportParts, nowMs: number): Overload | undefined {
  const { roster, plan, overloads, relief } = parts;
  const peers = new Set([...overloads.recent, ...relief.edges]);
  if (peers.size === 0) return undefined;
  const others = [...roster].filter((entry) => !peers.has(entry) && entry.account.isSuffering(nowMs));
  const edges = [...peers].filter(({ role }) => role === "edge");
  const mostStreams = STORE_SHARE * streamsFor(plan.settings.uploadBps.store ?? 0, plan.bitrateBps);
  const excused = (some: readonly Entry[]): number => Math.min(mostStreams, offeredStreams(some, plan));
  const { isWidespread } = overloads;
  return {
    ...overloads.summary(nowMs),
    widespread: isWidespread,
    explainsMisses: isWidespread || overloads.hasStore || others.length <= CHEATING_SHARE * roster.edges,
    streams: excused(edges),
    relievedStreams: excused([...relief.edges]),
  };
}

function offeredStreams(edges: readonly Entry[], { settings, bitrateBps, offeredShare }: Plan): number {
  return offeredShare * edges.reduce((sum, edge) => sum + streamsFor(usableBpsOf(edge, settings), bitrateBps), 0);
}
