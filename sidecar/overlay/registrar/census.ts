import type { Settings, Shape } from "../../../proto/generated/halocast/v1/report.ts";
import type { Heartbeat } from "../../../proto/generated/halocast/v1/session.ts";
import type { Population } from "../stripe-count.ts";
import type { Roster } from "./roster.ts";
import { siteOf } from "./sites.ts";

/** What the edges have last said, the uploads that they declare, and how the trees stand. */
export interface Census {
  readonly heartbeats: readonly Heartbeat[];
  readonly uploads: Population["uploads"];
  /** What an edge has on average, by the profiler where it knows better. Absent without edges. */
  readonly meanUploadBps: number | undefined;
  /** The hops that the trees have; or Infinity, if the store serves some edges for want of a parent. */
  readonly depth: number;
}

export function takeCensus(roster: Roster, settings: Settings, { depth, unparented }: Shape): Census {
  const heartbeats: Heartbeat[] = [];
  const uploads = new Map<number, number>();
  let totalBps = 0;
  for (const entry of roster) {
    if (entry.role !== "edge") continue;
    if (entry.heartbeat) heartbeats.push(entry.heartbeat);
    const { uploadBps } = siteOf(entry, settings);
    totalBps += entry.profile.under(uploadBps) ?? uploadBps;
    uploads.set(uploadBps, (uploads.get(uploadBps) ?? 0) + 1);
  }
  return {
    heartbeats,
    uploads,
    meanUploadBps: roster.edges > 0 ? totalBps / roster.edges : undefined,
    depth: unparented > 0 ? Infinity : depth,
  };
}
