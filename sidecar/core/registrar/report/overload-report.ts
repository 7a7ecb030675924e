import type { Overload } from "../../../../proto/generated/halocast/v1/report.ts";
import { streamsFor } from "../../../../common/model/slots.ts";
import type { LoadShedding } from "../health/load-shedding.ts";
import { CHEATING_SHARE } from "./usage-validator.ts";
import type { Overloads } from "../state/overloads.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import { usableBpsOf } from "../state/sites.ts";
import type { Tuning } from "../tuning/tuning.ts";

/** The share of the store's upload that may stand in for overloaded edges. The rest is what scaling already leaves to it. */
const STORE_SHARE = 1 / 2;

export interface OverloadReportParts {
  readonly members: MemberTable;
  readonly tuning: Tuning;
  readonly overloads: Overloads;
  readonly loadShedding: LoadShedding;
}

/**
 * Tells the operator who is short of CPU, and how much of the swarm's trouble that explains, so that it rents nothing for
 * it. Edges' upload is excused only as far as the store can replace it. Beyond that, other viewers would lose the stream,
 * and one edge that lied could keep them from the pods that they need.
 */
export function reportOverload(parts: OverloadReportParts, nowMs: number): Overload | undefined {
  const { members, tuning, overloads, loadShedding } = parts;
  const peers = new Set([...overloads.recent, ...loadShedding.edges]);
  if (peers.size === 0) return undefined;
  const others = [...members].filter((member) => !peers.has(member) && member.account.isSuffering(nowMs));
  const edges = [...peers].filter(({ role }) => role === "edge");
  const mostStreams = STORE_SHARE * streamsFor(tuning.settings.uploadBps.store ?? 0, tuning.bitrateBps);
  const excused = (some: readonly Member[]): number => Math.min(mostStreams, offeredStreams(some, tuning));
  const { isWidespread } = overloads;
  return {
    ...overloads.summary(nowMs),
    widespread: isWidespread,
    explainsMisses: isWidespread || overloads.hasStore || others.length <= CHEATING_SHARE * members.edges,
    streams: excused(edges),
    shedStreams: excused([...loadShedding.edges]),
  };
}

function offeredStreams(edges: readonly Member[], { settings, bitrateBps, offeredShare }: Tuning): number {
  return offeredShare * edges.reduce((sum, edge) => sum + streamsFor(usableBpsOf(edge, settings), bitrateBps), 0);
}
