import { type Limits, eachKind, type PodLimits } from "../scaling/limits.ts";
import type { ChannelSpec } from "./schema.ts";
import { parseDurationMs, parseRateBps } from "../../common/base/units.ts";

/** The part of a spec that scaling acts on. */
export function limitsOf(spec: ChannelSpec): Limits {
  return {
    policy: spec.scaling.policy,
    periodMs: parseDurationMs(spec.scaling.period),
    continuity: spec.qos.continuity,
    sourceUploadBps: parseRateBps(spec.source.upload),
    storeUploadBps: parseRateBps(spec.store.upload),
    pods: eachKind((kind) => podLimitsOf(spec[`${kind}s`])),
    prices: spec.cost,
  };
}

function podLimitsOf({ min, max, standby, upload }: ChannelSpec["angels"]): PodLimits {
  const warmPool = Math.min(max, standby);
  return { min: Math.max(min, warmPool), max, warmPool, uploadBps: parseRateBps(upload) };
}
