import type { Settings, Shape } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Heartbeat } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Population } from "../../../../common/model/stripe-count.ts";
import type { MemberTable } from "../state/member-table.ts";
import { siteOf, usableBpsOf } from "../state/sites.ts";

/** Twice the highest limit. An edge that says more is not counted. */
const MOST_HOPS = 32;
/** The depth is that within which this share of the edges say they are, so that a few liars do not set it. */
const WITHIN_DEPTH = 0.9;

/** What the edges have last said, the uploads that they declare, and how the trees stand. */
export interface SwarmStats {
  readonly heartbeats: readonly Heartbeat[];
  readonly uploads: Population["uploads"];
  /** What an edge has on average, by the profiler where it knows better. Absent without edges. */
  readonly meanUploadBps: number | undefined;
  /** The hops that the trees have; or Infinity, if the store serves some edges for want of a parent. */
  readonly depth: number;
}

export function swarmStatsOf(members: MemberTable, settings: Settings, shape: Shape): SwarmStats {
  const { depth, unparented } = withHops(shape, members);
  const heartbeats: Heartbeat[] = [];
  const uploads = new Map<number, number>();
  let totalBps = 0;
  for (const member of members) {
    if (member.role !== "edge") continue;
    if (member.heartbeat) heartbeats.push(member.heartbeat);
    const { uploadBps } = siteOf(member, settings);
    totalBps += usableBpsOf(member, settings);
    uploads.set(uploadBps, (uploads.get(uploadBps) ?? 0) + 1);
  }
  return {
    heartbeats,
    uploads,
    meanUploadBps: members.edges > 0 ? totalBps / members.edges : undefined,
    depth: unparented > 0 ? Infinity : depth,
  };
}

/** Where edges organise themselves, only they know how far they are from the cloud. */
export function withHops(shape: Shape, members: MemberTable): Shape {
  if (shape.levels.length > 0) return shape;
  const distances = [...members].map(({ heartbeat }) => heartbeat?.hops ?? 0);
  const known = distances.filter((hops) => hops >= 1 && hops <= MOST_HOPS).sort((a, b) => a - b);
  const levels = Array.from({ length: known.at(-1) ?? 0 }, () => 0);
  for (const hops of known) levels[hops - 1] = (levels[hops - 1] ?? 0) + shape.stripes;
  return { ...shape, levels, depth: known[Math.floor(WITHIN_DEPTH * known.length)] ?? shape.depth };
}
