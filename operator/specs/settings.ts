import type { Nodes, Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { ChannelSpec } from "../api/schema.ts";
import { parseDurationMs, parseRateBps } from "../api/units.ts";
import type { Audience } from "../forecast/audience.ts";
import { USUAL_DELAY_MS, type ForecastInputs } from "../forecast/forecast.ts";
import type { Limits } from "../scaling/limits.ts";
import type { Keys } from "./build-inputs.ts";
import { outsideAddresses } from "./outside.ts";

/** The part of a spec that the registrar acts on. */
export function settingsOf(
  spec: ChannelSpec,
  draining: readonly string[],
  nodes: Nodes | undefined,
  keys?: Keys,
): Settings {
  return {
    latencyMs: parseDurationMs(spec.qos.latency),
    nominalBitrateBps: parseRateBps(spec.source.bitrate),
    topology: spec.overlay.topology,
    stripes: spec.overlay.stripes ?? 0,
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
    wholeSegments: !spec.playout.lowLatency,
    pushes: (spec.playout.push ?? []).map(({ url, zone = "", senders }) => ({
      url,
      zone,
      fromEveryEdge: senders === "EveryEdge",
    })),
    revoked: spec.security.revoked ?? [],
    certificateLifetimeMs: parseDurationMs(spec.security.certificateLifetime),
    outsideAddresses: outsideAddresses(spec),
    playbackKey: keys?.playback?.publicKey ?? "",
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

/** The part of a spec that a forecast acts on. */
export function forecastInputsOf(
  spec: ChannelSpec,
  { edges, sites }: Audience,
  delayMs = USUAL_DELAY_MS,
): ForecastInputs {
  const { latencyMs, nominalBitrateBps: bitrateBps, stripes } = settingsOf(spec, [], undefined);
  const hasBucket = spec.store.bucket !== undefined;
  const { topology } = spec.overlay;
  return {
    edges,
    sites,
    uploadBps: parseRateBps(spec.edge.upload),
    bitrateBps,
    latencyMs,
    topology,
    stripes,
    delayMs,
    hasBucket,
  };
}

function boundsOf({ min, max, upload, ...pods }: ChannelSpec["angels"]): Limits["pods"]["angel"] {
  const standby = Math.min(max, pods.standby);
  return { min: Math.max(min, standby), max, standby, uploadBps: parseRateBps(upload) };
}
