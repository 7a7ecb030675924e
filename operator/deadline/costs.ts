import { round } from "../../common/base/wording.ts";
import type { DistributionSpec } from "../api/distribution.ts";
import { HOUR_MS } from "../scaling/costs.ts";

export interface FileUsage {
  /** The time of the source and of all angels, added up. */
  readonly podMs: number;
  /** What they send to edges, and what the edges need in all. */
  readonly egressBytes: number;
  readonly neededBytes: number;
}

export interface FileCosts {
  readonly pods: number;
  readonly egress: number;
  readonly total: number;
  /** The egress alone, if every edge downloaded the files from the cloud. */
  readonly withoutPeers: number;
}

export function fileCostsOf(usage: FileUsage, { podPerHour, egressPerGB }: DistributionSpec["cost"]): FileCosts {
  const pods = (usage.podMs / HOUR_MS) * podPerHour;
  const egress = (usage.egressBytes / 1e9) * egressPerGB;
  return {
    pods: round(pods, 6),
    egress: round(egress, 6),
    total: round(pods + egress, 6),
    withoutPeers: round((usage.neededBytes / 1e9) * egressPerGB, 6),
  };
}
