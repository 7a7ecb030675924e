import type { Nodes, Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { ChannelSpec } from "../api/schema.ts";
import { parseDurationMs, parseRateBps } from "../../common/base/units.ts";
import type { Keys } from "./build-inputs.ts";
import { outsideAddresses } from "./outside.ts";

/** The part of a spec that the registrar acts on. */
export function settingsOf(spec: ChannelSpec, draining: readonly string[] = [], nodes?: Nodes, keys?: Keys): Settings {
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
