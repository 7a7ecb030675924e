import type { Track } from "../../../hls/ladder.ts";
import type { OriginSegment, Resource } from "../../../hls/media-playlist.ts";
import { keysToFetch, type Fetched, type KeyResource } from "../../../hls/bundle.ts";
import { InputError } from "../../../../../common/source-url/input-error.ts";
import { readWhole, type Kind } from "../client/body.ts";
import type { OriginClient } from "../client/client.ts";
import { Progress, SLOW_MS } from "../client/progress.ts";

/** The length of key that standard players need for each method. The source itself never decrypts. */
const KEY_BYTES = new Map([
  ["AES-128", 16],
  ["SAMPLE-AES", 16],
]);
/** Downloads may fall this far behind the playing time, or half a segment if that is more, before the origin is slow. */
const SLACK_MS = SLOW_MS / 2;

/** Downloads one track's segments with their keys and initialisation sections, and tells when that is too slow. */
export class SegmentFetcher {
  /** Why standard players cannot decrypt the latest segment, if they cannot. */
  keyFlaw: string | undefined;
  readonly #client: OriginClient;
  readonly #track: Track;
  /** The keys and the initialisation section of the last segment, which the next is likely to share. */
  #shared = new Map<string, Buffer>();
  #current: { progress: Progress; allowedMs: number; what: string } | undefined;
  /** How much longer the recent segments took to download than they take to play. */
  #lagMs = 0;
  #lagMessage: string | undefined;

  constructor(track: Track, client: OriginClient) {
    this.#track = track;
    this.#client = client;
  }

  get slowness(): string | undefined {
    const current = this.#current;
    return current?.progress.lateness(current.what, current.allowedMs) ?? this.#lagMessage;
  }

  /** Forgets the shared keys and section, because an encoder that restarts may put new bytes under an old name. */
  forgetShared(): void {
    this.#shared.clear();
  }

  /** Notes that the playlist has no segment left to fetch, so the downloads are not behind. */
  caughtUp(): void {
    this.#lagMs = 0;
    this.#lagMessage = undefined;
  }

  /** Downloads a segment and what it needs. `base` is the URL of the playlist that lists the segment. */
  async fetch(segment: OriginSegment, base: URL, signal: AbortSignal): Promise<Fetched> {
    const progress = new Progress();
    const slackMs = Math.max(SLACK_MS, segment.durationMs / 2);
    const current = (this.#current = { progress, allowedMs: segment.durationMs + slackMs, what: "" });
    const get = async ({ uri, range }: Resource, kind: Kind): Promise<Buffer> => {
      current.what = `${kind === "initialisation section" ? "an" : "a"} ${kind}`;
      const opened = await this.#client.open(uri, base, { range, signal, progress });
      return this.#checked(await readWhole(opened, kind, range), kind);
    };
    try {
      const fetched = await this.#fetchParts(segment, get);
      // The lag is capped, so that the report ends soon after the origin recovers.
      this.#lagMs = Math.min(2 * slackMs, Math.max(0, this.#lagMs + progress.elapsedMs - segment.durationMs));
      this.#lagMessage =
        this.#lagMs > slackMs ? `${progress.from} is slow: a segment takes too long to arrive.` : undefined;
      return fetched;
    } finally {
      this.#current = undefined;
    }
  }

  async #fetchParts(segment: OriginSegment, get: (part: Resource, kind: Kind) => Promise<Buffer>): Promise<Fetched> {
    const used = new Map<string, Buffer>();
    const shared = async (resource: Resource, download: () => Promise<Buffer>): Promise<Buffer> => {
      const name = JSON.stringify([resource.uri, resource.range]);
      const bytes = this.#shared.get(name) ?? (await download());
      used.set(name, bytes);
      return bytes;
    };
    const keys = new Map<string, Buffer>();
    let keyFlaw: string | undefined;
    for (const key of keysToFetch(segment)) {
      const bytes = await shared(key, () => get(key, "key").catch((error: unknown) => absent(key, error)));
      if (bytes.length > 0) keys.set(key.uri, bytes);
      keyFlaw ??= flawOf(key, bytes);
    }
    this.keyFlaw = keyFlaw;
    const section = segment.init;
    const init = section && (await shared(section, () => get(section, "initialisation section")));
    this.#shared = used;
    return { keys, init, media: await get(segment, "segment") };
  }

  #checked(bytes: Buffer, kind: Kind): Buffer {
    if (/^\s*<(!doctype|html)/i.test(bytes.toString("utf8", 0, 64))) throw new InputError(`the ${kind} is a web page.`);
    const mayBeEmpty = this.#track.kind === "subtitles" && kind !== "key";
    if (bytes.length === 0 && !mayBeEmpty) throw new InputError(`the ${kind} is empty.`);
    return bytes;
  }
}

/** Turns the failure of an optional key into an empty key, so that it is not asked for again with every segment. */
function absent({ isOptional }: KeyResource, error: unknown): Buffer {
  if (isOptional && error instanceof InputError) return Buffer.alloc(0);
  throw error;
}

function flawOf({ method, isOptional }: KeyResource, { length }: Buffer): string | undefined {
  const usual = KEY_BYTES.get(method) ?? length;
  if (isOptional || length === usual) return undefined;
  return `a key has ${length} bytes, not ${usual} as ${method} needs. It is passed on, but standard players cannot use it.`;
}
