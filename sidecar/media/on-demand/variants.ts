import type { Catalogue } from "../../../proto/generated/halocast/v1/demand.ts";

const VARIANT = /^#EXT-X-STREAM-INF:(.*)\nlive-(\d+)\.m3u8$/gm;

export interface Variant {
  readonly track: number;
  /** The origin's BANDWIDTH, by which variants are ranked. Unlike a measured bitrate, it does not vary. */
  readonly bandwidthBps: number;
  /** The variant's codecs without their profiles, and its dynamic range. A player can change only within a family. */
  readonly family: string;
}

/** The variants of a ladder that have swarms of their own. */
export class Variants {
  /** The variants, the lowest first. */
  readonly all: readonly Variant[];
  readonly #bitrates: ReadonlyMap<number, number>;

  constructor({ ladder, tracks }: Pick<Catalogue, "ladder"> & { tracks: { track: number; bitrateBps: number }[] }) {
    this.#bitrates = new Map(tracks.map(({ track, bitrateBps }) => [track, bitrateBps]));
    const variants = [...ladder.matchAll(VARIANT)].map(([, attributes = "", track]) => ({
      track: Number(track),
      bandwidthBps: Number(/(?:^|,)BANDWIDTH=(\d+)/.exec(attributes)?.[1] ?? 0),
      family: familyOf(attributes),
    }));
    const distinct = new Map(variants.reverse().map((variant) => [variant.track, variant]));
    this.all = [...distinct.values()]
      .filter(({ track }) => this.hasSwarm(track))
      .sort((a, b) => a.bandwidthBps - b.bandwidthBps);
  }

  hasSwarm(track: number): boolean {
    return this.#bitrates.has(track);
  }

  of(track: number): Variant | undefined {
    return this.all.find((variant) => variant.track === track);
  }

  /** The track to take for one that is wanted: the best of its family under the ceiling, or else the family's lowest. */
  under(ceilingBps: number, track: number): number {
    const wanted = this.of(track);
    if (!wanted || wanted.bandwidthBps <= ceilingBps) return track;
    const family = this.all.filter((variant) => variant.family === wanted.family);
    return (family.findLast(({ bandwidthBps }) => bandwidthBps <= ceilingBps) ?? family[0] ?? wanted).track;
  }

  /** The rate at which these tracks come. A track that is named twice counts once. */
  bitrateOf(tracks: readonly number[]): number {
    const rateOf = (track: number): number => this.#bitrates.get(track) || (this.of(track)?.bandwidthBps ?? 0);
    return [...new Set(tracks)].reduce((sum, track) => sum + rateOf(track), 0);
  }
}

function familyOf(attributes: string): string {
  const codecs = /(?:^|,)CODECS="([^"]*)"/.exec(attributes)?.[1]?.split(",") ?? [];
  const range = /(?:^|,)VIDEO-RANGE=(\w+)/.exec(attributes)?.[1] ?? "SDR";
  return [...codecs.map((codec) => codec.trim().split(".", 1)[0]).sort(), range].join();
}
