import type { Nodes, Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { ChannelSpec } from "../channel/schema.ts";
import { parseDurationMs, parseRateBps } from "../channel/units.ts";
import type { Limits } from "../scaling/limits.ts";

/** The part of a spec that the registrar acts on. */
export function settingsOf(spec: ChannelSpec, draining: readonly string[], nodes: Nodes | undefined): Settings {
  return {
    latencyMs: parseDurationMs(spec.qos.latency),
    nominalBitrateBps: parseRateBps(spec.source.bitrate),
    topology: spec.overlay.topology,
    stripes: spec.overlay.stripes,
    uploadBps: {
      source: parseRateBps(spec.source.upload),
      edge: parseRateBps(spec.edge.upload),
      angel: parseRateBps(spec.angels.upload),
      helper: parseRateBps(spec.helpers.upload),
      store: parseRateBps(spec.store.upload),
    },
    targetDurationMs: Math.round(parseDurationMs(spec.playout.targetDuration ?? "0s") / 1000) * 1000,
    draining: [...draining],
    nodes,
  };
}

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

function boundsOf({ min, max, upload }: ChannelSpec["angels"]): Limits["pods"]["angel"] {
  return { min, max, uploadBps: parseRateBps(upload) };
}
