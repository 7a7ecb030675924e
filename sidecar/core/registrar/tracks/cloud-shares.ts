import { USABLE_SHARE } from "../../../../common/model/slots.ts";

/** The room above a track's bitrate that the source keeps for the store's copy, so that a small rise needs no new shares. */
const HEADROOM = 1.1;

/** The share that a track without a watcher keeps, so that no pod's budget is ever 0. */
const LEAST_SHARE = 0.001;

/** Shares are kept until one is off by this much, because each change sends every member a new config. */
const TOLERANCE = { source: 0.05, pods: 0.15 };

export interface TrackLoad {
  readonly bitrateBps: number;
  readonly watchers: number;
}

/** A track's share of the source's upload, and of that of each store, angel and helper. */
export interface CloudShare {
  readonly source: number;
  readonly pods: number;
}

export const WHOLE: CloudShare = { source: 1, pods: 1 };

/**
 * Divides each cloud pod's one upload among a channel's tracks. The source first keeps the store's copy of every track.
 * All else goes to the tracks that are watched: half by their bitrates, so that the first watcher of a rendition starts
 * quickly, and half by what their watchers take.
 */
export function cloudShares(loads: readonly TrackLoad[], sourceUploadBps: number): CloudShare[] {
  const isAnyWatched = loads.some(({ watchers }) => watchers > 0);
  const watchersOf = ({ watchers }: TrackLoad): number => (isAnyWatched ? watchers : 1);
  const byRate = normalised(loads.map((load) => load.bitrateBps * Math.min(1, watchersOf(load))));
  const byLoad = normalised(loads.map((load) => load.bitrateBps * watchersOf(load)));
  const pods = normalised(byRate.map((share, index) => Math.max(LEAST_SHARE, (share + (byLoad[index] ?? 0)) / 2)));
  const copiesBps = loads.map(({ bitrateBps }) => (HEADROOM * bitrateBps) / USABLE_SHARE);
  const spareBps = Math.max(0, sourceUploadBps - sum(copiesBps));
  const source = normalised(copiesBps.map((copyBps, index) => copyBps + spareBps * (pods[index] ?? 0)));
  return pods.map((share, index) => ({ pods: share, source: source[index] ?? 0 }));
}

/** Whether a track's share is so far from the one that it should have that all should be replaced. */
export function isStale(share: CloudShare, due: CloudShare): boolean {
  return (["source", "pods"] as const).some((of) => Math.abs(share[of] - due[of]) > TOLERANCE[of] * due[of]);
}

/** The uploads by role that one track's registrar reckons with. An edge divides its own. */
export function uploadsFor(uploadBps: Readonly<Record<string, number>>, share: CloudShare): Record<string, number> {
  const shareOf = (role: string): number => (role === "edge" ? 1 : role === "source" ? share.source : share.pods);
  return Object.fromEntries(Object.entries(uploadBps).map(([role, bps]) => [role, Math.floor(bps * shareOf(role))]));
}

function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

function normalised(weights: readonly number[]): number[] {
  const total = sum(weights);
  return weights.map((weight) => (total > 0 ? weight / total : 1 / weights.length));
}
