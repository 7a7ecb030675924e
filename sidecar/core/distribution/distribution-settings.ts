import type { DistributionSettings } from "../../../proto/generated/halocast/v1/distribution.ts";
import { hoursProblem } from "../../../common/model/hours.ts";
import { poolSettingsProblem } from "../pool/pool-settings.ts";

/** Settings that have passed `distributionSettingsProblem`. */
export type UsableSettings = DistributionSettings & {
  readonly [Part in "transfer" | "pool"]: NonNullable<DistributionSettings[Part]>;
};

/** Why a distribution's settings from the wire cannot be used. The schema is stricter, and tells users what to write. */
export function distributionSettingsProblem(settings: DistributionSettings): string | undefined {
  const { transfer, pool, sourceUploadBps, angelUploadBps, edgeDownloadBps = 0, outsideAddresses, hours } = settings;
  if (!transfer || !pool || !outsideAddresses) return "transfer, pool and outsideAddresses must be given";
  if (![sourceUploadBps, angelUploadBps, edgeDownloadBps].every((bps) => bps >= 0 && bps <= 1e12))
    return "a rate must be from 0 to 1e12";
  return poolSettingsProblem({ ...pool, channels: [], distributions: undefined }) ?? hoursProblem(hours);
}
