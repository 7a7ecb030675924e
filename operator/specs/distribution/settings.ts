import { parseRateBps } from "../../../common/base/units.ts";
import { MAX_VARIABLE_BYTES } from "../../../common/model/settings-parts.ts";
import type { DistributionSettings } from "../../../proto/generated/halocast/v1/distribution.ts";
import type { Nodes } from "../../../proto/generated/halocast/v1/report.ts";
import { dailyHoursOf } from "../../api/distribution.ts";
import { poolOutsideAddress } from "../pool/outside.ts";
import { edgeSettingsOf } from "../pool/settings.ts";
import type { DistributionInputs } from "./inputs.ts";

/** What the settings take from the pool's edges, and from the version's past. */
export interface TransferFacts {
  /** The names of the edges that are to get the files. Absent until the pool knows them. */
  readonly expected: readonly string[] | undefined;
  readonly isReleased: boolean;
  readonly wasSent?: boolean | undefined;
  /** The upload of each angel that the deadline needs. Without it, each gives all that it has. */
  readonly angelBps?: number | undefined;
  readonly nodes?: Nodes | undefined;
}

/** The part of a distribution, and of its pool, that its source acts on. */
export function distributionSettingsOf(inputs: DistributionInputs, facts: TransferFacts): DistributionSettings {
  const { spec } = inputs.distribution;
  const gateway = poolOutsideAddress(inputs.pool);
  const hours = dailyHoursOf(spec.hours);
  const networks = inputs.pool.spec.outside?.networks;
  return {
    transfer: {
      isTogether: spec.release === "Together",
      deadlineMs: spec.deadline === undefined ? 0 : Date.parse(spec.deadline),
      releasesAtDeadline: spec.atDeadline === "Release",
      // An empty list is not sent, because all of no edges have the files from the start.
      expected: facts.expected?.length ? { names: [...facts.expected] } : undefined,
      isReleased: facts.isReleased,
    },
    pool: edgeSettingsOf(inputs.pool, facts.nodes),
    sourceUploadBps: parseRateBps(spec.source.upload),
    edgeDownloadBps: parseRateBps(spec.edge.download ?? 0),
    angelUploadBps: facts.angelBps ?? parseRateBps(spec.angels.upload),
    outsideAddresses: gateway ? { source: gateway, gateway } : {},
    listedNetworks: networks && { ranges: networks },
    hours: hours ? [hours] : [],
    ...(facts.wasSent && { wasSent: true }),
  };
}

/** The settings that a source starts with. A roster that is too long for a variable is left to the operator's first call. */
export function storedDistributionSettingsOf(
  inputs: DistributionInputs,
  { expected, isReleased, wasSent }: TransferFacts,
): string {
  const whole = JSON.stringify(distributionSettingsOf(inputs, { expected, isReleased, wasSent }));
  if (Buffer.byteLength(whole) <= MAX_VARIABLE_BYTES) return whole;
  return JSON.stringify(distributionSettingsOf(inputs, { expected: undefined, isReleased, wasSent }));
}
