import type { PeerConfig } from "../../proto/generated/halocast/v1/session.ts";

/** The configuration that a peer has until the registrar sends it one. */
export const EMPTY_CONFIG: PeerConfig = {
  latencyMs: 0,
  uploadBps: 0,
  bitrateBps: 0,
  blocksPerSecond: 0,
  lastResorts: [],
  site: undefined,
  pushUrls: [],
  playbackKey: "",
};

export function hasStore({ lastResorts }: { lastResorts: Readonly<PeerConfig["lastResorts"]> }): boolean {
  return lastResorts.some(({ role }) => role === "store");
}

/** The bitrate of the whole channel, by the config of track 0. That track's own is next to nothing beside renditions. */
export function channelBitrateIn(config: Pick<PeerConfig, "bitrateBps" | "channelBitrateBps">): number {
  return config.channelBitrateBps ?? config.bitrateBps;
}
