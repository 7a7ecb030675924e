import type { Nodes, Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { ChannelSpec } from "../api/schema.ts";
import { parseDurationMs, parseRateBps } from "../../common/base/units.ts";
import { AUTO, firstUploadBps } from "../../common/model/upload.ts";
import { MAX_VARIABLE_BYTES } from "../../common/model/settings-parts.ts";
import type { BuildInputs, Keys } from "./build-inputs.ts";
import { outsideAddresses } from "./outside.ts";
import { portalSettings } from "./portal.ts";

const USUAL_LINGER = "10s";
/** The room in stored settings for the addresses of the sources, which no pod template may depend on. */
const SOURCE_ADDRESSES_BYTES = 512;

/** The part of a spec that a source acts on. `sources` has the addresses of the source pods, where they are known. */
export function settingsOf(
  spec: ChannelSpec,
  draining: readonly string[] = [],
  nodes?: Nodes,
  keys?: Keys,
  sources?: readonly string[],
): Settings {
  const { networks } = (spec.resolvedPool?.pool.spec ?? spec).outside ?? {};
  return {
    latencyMs: parseDurationMs(spec.qos.latency),
    nominalBitrateBps: parseRateBps(spec.source.bitrate),
    topology: spec.overlay.topology,
    stripes: spec.overlay.stripes ?? 0,
    uploadBps: {
      source: parseRateBps(spec.source.upload),
      edge: firstUploadBps(spec.edge.upload),
      angel: parseRateBps(spec.angels.upload),
      helper: parseRateBps(spec.helpers.upload),
      store: parseRateBps(spec.store.upload),
    },
    ...(spec.edge.upload === AUTO && { isUploadAuto: true }),
    targetDurationMs: Math.round(parseDurationMs(spec.playout.targetDuration ?? "0s") / 1000) * 1000,
    draining: [...draining],
    nodes,
    wholeSegments: !spec.playout.lowLatency,
    rewindMs: spec.playout.rewind === undefined ? undefined : parseDurationMs(spec.playout.rewind),
    ...(spec.playout.partDuration && { partDurationMs: Math.round(parseDurationMs(spec.playout.partDuration)) }),
    pushes: (spec.playout.push ?? []).map(({ url, zone = "", senders }) => ({
      url,
      zone,
      fromEveryEdge: senders === "EveryEdge",
    })),
    revoked: spec.security.revoked ?? [],
    certificateLifetimeMs: parseDurationMs(spec.security.certificateLifetime),
    outsideAddresses: outsideAddresses(spec),
    ...(networks && { listedNetworks: { ranges: networks } }),
    playbackKey: keys?.playback?.publicKey ?? "",
    portal: spec.portal && portalSettings(spec.portal),
    ...(spec.edge.delivery === "OnDemand" && {
      onDemand: {
        lingerMs: parseDurationMs(spec.edge.linger ?? USUAL_LINGER),
        mayLend: spec.resolvedPool?.pool.spec.lendUpload ?? false,
      },
    }),
    sources: sources && { addresses: [...sources], replicas: spec.source.replicas },
  };
}

/** The settings that a source starts with, in JSON. */
export function storedSettingsOf({ channel, keys }: BuildInputs, sources: readonly string[]): string {
  return JSON.stringify(settingsOf(channel.spec, [], undefined, keys, sources));
}

/**
 * Whether a channel's sources get the variables for settings in several parts. In a pool they always do, so that a
 * revocation by the pool restarts none.
 */
export function mayHaveLongSettings(inputs: BuildInputs): boolean {
  if (inputs.channel.spec.edge.pool !== undefined) return true;
  return Buffer.byteLength(storedSettingsOf(inputs, [])) + SOURCE_ADDRESSES_BYTES > MAX_VARIABLE_BYTES;
}

/** Settings in JSON, with other addresses for the sources. All else stays as it was stored. */
export function withSourceAddresses(stored: string, addresses: readonly string[]): string {
  const settings = JSON.parse(stored) as Settings;
  return JSON.stringify({ ...settings, sources: { addresses, replicas: settings.sources?.replicas ?? 1 } });
}
