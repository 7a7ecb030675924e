import { setTimeout as sleep } from "node:timers/promises";
import { backoffMs } from "../../../overlay/backoff.ts";
import type { Track } from "../../hls/ladder.ts";
import { readMediaPlaylist, type MediaPlaylist, type OriginSegment, type Resource } from "../../hls/media-playlist.ts";
import { keysToFetch, pack, type Fetched, type Packed } from "../../hls/parcel.ts";
import { PlaylistError, readLines, type Attributes, type Line } from "../../hls/tags.ts";
import { InputError } from "../input-error.ts";
import { DOWNLOAD_MS, readWhole, type Kind } from "./body.ts";
import type { Opened, OriginClient } from "./client.ts";
import { OriginError } from "./origin-error.ts";

const RETRY = { firstMs: 250, longestMs: 4000 };
const POLL_MS = { least: 200, most: 5000 };
/** In target durations. A CDN may list a segment a moment before it has it, and an overloaded one may take longer. */
const PATIENCE = { refused: 1, failing: 3 };
const KEY_BYTES = 16;

/** The playlist that names the track, and the variables that it defines. */
export interface Parent {
  readonly url: URL;
  readonly variables: Attributes;
}

/** Fetches one media playlist and its segments. */
export class TrackReader {
  readonly track: Track;
  /** The latest that could be read. */
  playlist: MediaPlaylist | undefined;
  /** Loads of the playlist that have failed in a row. */
  failures = 0;
  readonly #client: OriginClient;
  readonly #parent: Parent;
  #url: URL | undefined;
  /** The keys and the initialisation section of the last segment, which the next is likely to share. */
  #shared = new Map<string, Buffer>();
  #problems: { playlist?: InputError; segment?: InputError } = {};

  constructor(track: Track, parent: Parent, client: OriginClient) {
    this.track = track;
    this.#parent = parent;
    this.#client = client;
  }

  get problem(): string | undefined {
    const { playlist, segment } = this.#problems;
    const message = playlist?.message ?? (segment && `fetching a segment: ${segment.message}`);
    return message && (this.track.label ? `the rendition ${this.track.label}: ${message}` : message);
  }

  /** Twice for each segment. After a failure it backs off. */
  get pollMs(): number {
    if (this.failures > 0) return backoffMs(RETRY, this.failures);
    const { segments = [], targetDurationMs = 0 } = this.playlist ?? {};
    const usualMs = Math.max(0, ...segments.slice(-3).map(({ durationMs }) => durationMs)) || targetDurationMs;
    return Math.min(POLL_MS.most, Math.max(POLL_MS.least, usualMs / 2));
  }

  take(lines: readonly Line[], url: URL): void {
    this.playlist = explained(() => readMediaPlaylist(lines));
    this.#url = url;
  }

  /** Asks where the last redirect led, so that a session is kept, and where the parent says if that has failed. */
  async load(signal: AbortSignal): Promise<void> {
    const uri = (this.failures === 0 && this.#url?.href) || this.track.uri;
    try {
      const opened = await this.#client.open(uri, this.#parent.url, undefined, signal);
      const { lines } = await readPlaylist(opened, this.#parent.variables);
      this.take(lines, opened.url);
      this.failures = 0;
      this.#problems.playlist = undefined;
    } catch (error) {
      this.#problems.playlist = recoverable(error, signal);
      this.failures++;
    }
  }

  /** An encoder that restarts may put new bytes under an old name. */
  forgetShared(): void {
    this.#shared.clear();
  }

  /** A segment that cannot be had in time becomes a gap, so that the stream goes on. */
  async parcel(playlist: MediaPlaylist, segment: OriginSegment, signal: AbortSignal): Promise<Packed> {
    const packing = { track: this.track, playlist, segment, secrets: this.#client.secrets };
    const startedAtMs = performance.now();
    if (segment.isBreak) this.forgetShared();
    for (let failures = 0; !segment.isGap; failures++) {
      try {
        const packed = pack(packing, await this.#fetch(segment, signal));
        this.#problems.segment = undefined;
        return packed;
      } catch (error) {
        this.#problems.segment = recoverable(error, signal);
        const isFailing = error instanceof OriginError && error.isTransient;
        const patienceMs = playlist.targetDurationMs * (isFailing ? PATIENCE.failing : PATIENCE.refused);
        const waitMs = backoffMs(RETRY, failures);
        if (performance.now() + waitMs - startedAtMs > Math.min(DOWNLOAD_MS, patienceMs)) break;
        await sleep(waitMs, undefined, { signal });
      }
    }
    return pack(packing, { media: undefined, init: undefined, keys: new Map() });
  }

  async #fetch(segment: OriginSegment, signal: AbortSignal): Promise<Fetched> {
    const used = new Map<string, Buffer>();
    const shared = async (resource: Resource, kind: Kind): Promise<Buffer> => {
      const name = JSON.stringify([resource.uri, resource.range]);
      const bytes = this.#shared.get(name) ?? (await this.#get(resource, kind, signal));
      used.set(name, bytes);
      return bytes;
    };
    const keys = new Map<string, Buffer>();
    for (const key of keysToFetch(segment)) keys.set(key.uri, await shared(key, "key"));
    const init = segment.init && (await shared(segment.init, "initialisation section"));
    this.#shared = used;
    return { keys, init, media: await this.#get(segment, "segment", signal) };
  }

  async #get({ uri, range }: Resource, kind: Kind, signal: AbortSignal): Promise<Buffer> {
    const base = this.#url ?? this.#parent.url;
    const bytes = await readWhole(await this.#client.open(uri, base, range, signal), kind, range);
    if (/^\s*<(!doctype|html)/i.test(bytes.toString("utf8", 0, 64))) throw new InputError(`the ${kind} is a web page.`);
    if (kind === "key" && bytes.length !== KEY_BYTES)
      throw new InputError(`a key has ${bytes.length} bytes, not ${KEY_BYTES}.`);
    if (bytes.length === 0 && this.track.kind !== "subtitles") throw new InputError(`the ${kind} is empty.`);
    return bytes;
  }
}

export async function readPlaylist(opened: Opened, imports: Attributes): Promise<ReturnType<typeof readLines>> {
  const bytes = await readWhole(opened, "playlist");
  return explained(() => readLines(bytes, opened.url, imports));
}

/** Turns a fault in a playlist into one of the input. */
export function explained<Value>(read: () => Value): Value {
  try {
    return read();
  } catch (error) {
    throw error instanceof PlaylistError ? new InputError(`the playlist ${error.message}.`) : error;
  }
}

function recoverable(error: unknown, signal: AbortSignal): InputError {
  signal.throwIfAborted();
  if (error instanceof InputError) return error;
  throw error;
}
