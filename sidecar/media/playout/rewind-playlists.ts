import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { renderListing } from "./playlist.ts";
import type { RewindIndex } from "./rewind-index.ts";
import { listRewind } from "./rewind-listing.ts";
import type { SegmentCache } from "./segment-cache.ts";

const compress = promisify(gzip);

/** Which playlist of a track is meant. */
export interface Form {
  readonly track: number;
  /** Whether it ends in the live playlist's low-latency parts. */
  readonly hasParts: boolean;
  /** Whether it is a delta update, which leaves out all but the newest segments. */
  readonly isDelta: boolean;
  readonly hasEnded: boolean;
}

/** One version of a playlist. */
export interface Rendered {
  readonly plain: Buffer;
  /** Compresses it in the thread pool, once. */
  gzipped(): Promise<Buffer>;
}

/** Renders the playlists that span the rewind window. Each version is rendered once, and only if a player asks for it. */
export class RewindPlaylists {
  readonly #cache: SegmentCache;
  readonly #index: RewindIndex;
  /** The latest version of each form, with all that it depends on. */
  readonly #rendered = new Map<string, { readonly inputs: readonly unknown[]; readonly playlist: Rendered }>();
  /** By track. A playlist's target duration must not fall when its longest segment leaves. */
  readonly #targetsMs = new Map<number, number>();

  constructor(cache: SegmentCache, index: RewindIndex) {
    this.#cache = cache;
    this.#index = index;
  }

  /** Whether a track has anything to list. */
  has(track: number): boolean {
    return this.#index.segmentsOf(track).length > 0 || this.#cache.window(track)?.isPlayable === true;
  }

  get({ track, hasParts, isDelta: wantsDelta, hasEnded }: Form): Rendered {
    // A playlist that has ended is always given whole (RFC 8216bis, 6.2.5.1).
    const isDelta = wantsDelta && !hasEnded;
    const window = this.#cache.window(track);
    const live = window?.listed().filter(({ segment }) => hasParts || !segment.isOpen) ?? [];
    const liveEnd = hasParts ? this.#cache.playlist(track) : live.at(-1)?.segment;
    const inputs = [this.#index.versionOf(track), this.#index.windowMs, hasEnded, liveEnd];
    const key = `${track} ${hasParts} ${isDelta}`;
    const known = this.#rendered.get(key);
    if (known?.inputs.every((input, place) => input === inputs[place])) return known.playlist;

    const { all, targetDurationMs: indexedMs } = listRewind(this.#index, track, live);
    const targetDurationMs = Math.max(indexedMs, window?.targetDurationMs ?? 0, this.#targetsMs.get(track) ?? 0);
    this.#targetsMs.set(track, targetDurationMs);
    const parts = hasParts ? window : undefined;
    const plain = Buffer.from(renderListing({ all, targetDurationMs, parts, canSkip: true, isDelta, hasEnded }));
    let gzipped: Promise<Buffer> | undefined;
    const playlist = { plain, gzipped: () => (gzipped ??= compress(plain, { level: 1 })) };
    this.#rendered.set(key, { inputs, playlist });
    return playlist;
  }
}
