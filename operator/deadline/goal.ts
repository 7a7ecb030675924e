import { parseRateBps } from "../../common/base/units.ts";
import { firstUploadBps } from "../../common/model/upload.ts";
import type { DailyHours } from "../../proto/generated/halocast/v1/distribution.ts";
import { dailyHoursOf, type DistributionSpec } from "../api/distribution.ts";
import type { PoolSpec } from "../api/pool.ts";

/** What a user asks of a distribution and allows it, in numbers. */
export interface Goal {
  readonly deadlineMs?: number | undefined;
  readonly hours?: DailyHours | undefined;
  readonly angels: { readonly min: number; readonly max: number; readonly uploadBps: number };
  /** The upload that an edge is taken to have while it is paused, and so reports none. */
  readonly edgeUploadBps: number;
}

export function goalOf(
  { deadline, hours, angels }: Pick<DistributionSpec, "deadline" | "hours" | "angels">,
  pool: Pick<PoolSpec, "upload">,
): Goal {
  return {
    deadlineMs: deadline === undefined ? undefined : Date.parse(deadline),
    hours: dailyHoursOf(hours),
    angels: { min: angels.min, max: angels.max, uploadBps: parseRateBps(angels.upload) },
    edgeUploadBps: firstUploadBps(pool.upload),
  };
}
