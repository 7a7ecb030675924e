import type { Settings, Shape } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Heartbeat } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Uplinks } from "../bandwidth/uplinks.ts";
import { isWatching, type MemberTable } from "../state/member-table.ts";
import type { SwarmStats } from "../tuning/tuning.ts";

/** Twice the highest hop limit. An edge that reports more hops is not counted. */
const MOST_HOPS = 32;
/** The depth is that within which this share of the edges say they are, so that a few liars do not set it. */
const WITHIN_DEPTH = 0.9;

/** Collects the figures that the tuning follows. The settings are passed in, since they may not be in force yet. */
export function swarmStatsOf(members: MemberTable, settings: Settings, uplinks: Uplinks, shape: Shape): SwarmStats {
  const { depth, unparented } = withHops(shape, members);
  const heartbeats: Heartbeat[] = [];
  const uploads = new Map<number, number>();
  let [edges, totalBps] = [0, 0];
  for (const member of members) {
    if (member.role !== "edge" || !isWatching(member)) continue;
    edges++;
    if (member.heartbeat) heartbeats.push(member.heartbeat);
    const uploadBps = uplinks.wholeBps(member, settings) * (member.demand?.uploadShare ?? 1);
    totalBps += uplinks.usableBps(member);
    uploads.set(uploadBps, (uploads.get(uploadBps) ?? 0) + 1);
  }
  return {
    heartbeats,
    uploads,
    meanUploadBps: edges > 0 ? totalBps / edges : undefined,
    depth: unparented > 0 ? Infinity : depth,
  };
}

/** Fills in the levels from the edges' heartbeats, if the topology does not know how far its edges are from the cloud. */
export function withHops(shape: Shape, members: MemberTable): Shape {
  if (shape.levels.length > 0) return shape;
  const distances = [...members].map(({ heartbeat }) => heartbeat?.hops ?? 0);
  const known = distances.filter((hops) => hops >= 1 && hops <= MOST_HOPS).sort((a, b) => a - b);
  const levels = Array.from({ length: known.at(-1) ?? 0 }, () => 0);
  for (const hops of known) levels[hops - 1] = (levels[hops - 1] ?? 0) + shape.stripes;
  return { ...shape, levels, depth: known[Math.floor(WITHIN_DEPTH * known.length)] ?? shape.depth };
}
