import type { Limits } from "../scaling/limits.ts";
import type { ChannelSpec } from "./schema.ts";
import { parseDurationMs, parseRateBps } from "./units.ts";

/** The part of a spec that scaling acts on. */
export function limitsOf(spec: ChannelSpec): Limits {
  return {
    policy: spec.scaling.policy,
    periodMs: parseDurationMs(spec.scaling.period),
    continuity: spec.qos.continuity,
    sourceUploadBps: parseRateBps(spec.source.upload),
    storeUploadBps: parseRateBps(spec.store.upload),
    pods: {
      angel: boundsOf(spec.angels),
      helper: boundsOf(spec.helpers),
    },
    prices: spec.cost,
  };
}

function boundsOf({ min, max, upload, ...pods }: ChannelSpec["angels"]): Limits["pods"]["angel"] {
  const standby = Math.min(max, pods.standby);
  return { min: Math.max(min, standby), max, standby, uploadBps: parseRateBps(upload) };
}
