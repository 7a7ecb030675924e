import type { Terms } from "../../proto/generated/halocast/v1/session.ts";

/** A peer's terms until the registrar has given it any. */
export const NO_TERMS: Terms = {
  latencyMs: 0,
  uploadBps: 0,
  bitrateBps: 0,
  blocksPerSecond: 0,
  lastResorts: [],
  site: undefined,
  pushUrls: [],
  playbackKey: "",
};

export function hasStore({ lastResorts }: { lastResorts: Readonly<Terms["lastResorts"]> }): boolean {
  return lastResorts.some(({ role }) => role === "store");
}
