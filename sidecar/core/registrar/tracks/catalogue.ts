import type { Catalogue, CatalogueTrack } from "../../../../proto/generated/halocast/v1/demand.ts";

/** A change of a bitrate by less than this share is not worth a message to every peer. */
const BITRATE_TOLERANCE = 0.15;

/** How long a track still counts as watched, or as wanting lenders, so that peers do not join and leave it in turn. */
const HOLD_MS = 10_000;

/** Keeps a channel's catalogue, and changes it only for what matters to peers. */
export class CatalogueKeeper {
  #current: Catalogue | undefined;
  readonly #heldUntilMs = new Map<number, { isWatched: number; wantsLenders: number }>();

  /** Absent while the channel has a continuous stream, and no rendition with a swarm of its own. */
  get current(): Catalogue | undefined {
    return this.#current;
  }

  /** Takes the tracks as they are now, and returns whether the catalogue has changed. */
  update(ladder: string, tracks: readonly CatalogueTrack[], nowMs: number, lacksStream?: boolean): boolean {
    const before = this.#current;
    const held = tracks.map((track) => this.#held(track, nowMs));
    const isSame =
      lacksStream === before?.lacksStream &&
      held.length === (before?.tracks.length ?? 0) &&
      held.every((track, index) => ladder === before?.ladder && isAlike(track, before.tracks[index]));
    if (isSame) return false;
    const hasTracks = held.length > 0;
    this.#current =
      hasTracks || lacksStream ? { ladder: hasTracks ? ladder : "", tracks: held, lacksStream } : undefined;
    return true;
  }

  #held(entry: CatalogueTrack, nowMs: number): CatalogueTrack {
    const untilMs = this.#heldUntilMs.get(entry.track) ?? { isWatched: -Infinity, wantsLenders: -Infinity };
    this.#heldUntilMs.set(entry.track, untilMs);
    if (entry.isWatched) untilMs.isWatched = nowMs + HOLD_MS;
    if (entry.wantsLenders) untilMs.wantsLenders = nowMs + HOLD_MS;
    return { ...entry, isWatched: nowMs < untilMs.isWatched, wantsLenders: nowMs < untilMs.wantsLenders };
  }
}

function isAlike(one: CatalogueTrack, other: CatalogueTrack | undefined): boolean {
  return (
    one.track === other?.track &&
    one.leads === other.leads &&
    one.isWatched === other.isWatched &&
    one.wantsLenders === other.wantsLenders &&
    Math.abs(one.bitrateBps - other.bitrateBps) <= BITRATE_TOLERANCE * other.bitrateBps
  );
}
