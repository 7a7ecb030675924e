import {
  hasSameTracks,
  isMultivariant,
  ladderOfOne,
  readLadder,
  type Ladder,
  type RenditionChoice,
} from "../../../hls/ladder.ts";
import { withoutSecrets } from "../../../hls/bundle.ts";
import type { MediaPlaylist } from "../../../hls/media-playlist.ts";
import { withPortableUris } from "../../../hls/references.ts";
import { readLines, type Attributes, type PlaylistLine } from "../../../hls/tags.ts";
import { InputError } from "../../../../../common/source-url/input-error.ts";
import { readWhole } from "../client/body.ts";
import type { Opened, OriginClient } from "../client/client.ts";
import type { Progress } from "../client/progress.ts";

/** One reading of the playlist at the source's URL. An origin with sessions gives other URIs in each. */
export interface EntryPlaylist {
  /** The playlist's URL after any redirects. */
  readonly url: URL;
  readonly variables: Attributes;
  readonly ladder: Ladder;
  /** The playlist's lines, if it is itself the media playlist. */
  readonly mediaLines: readonly PlaylistLine[] | undefined;
  /** Gives the tracks' playlists, if they have no URIs of their own, as a DASH origin's have not. */
  readonly feed?: PlaylistFeed;
}

/** Reads what is at the source's URL, and chooses the renditions to carry. */
export type EntryReader = (opened: Opened, client: OriginClient, choice: RenditionChoice) => Promise<EntryPlaylist>;

export interface LoadedPlaylist {
  readonly playlist: MediaPlaylist;
  /** The playlist's URL after any redirects. */
  readonly url: URL;
  /** When the playlist was asked for, and for how long a cache had kept it. */
  readonly atMs: number;
  readonly ageMs: number;
}

export interface PlaylistFeed {
  /** Gives a track's playlist, and asks the origin only if the last answer is older than `maxAgeMs`. */
  load(track: number, maxAgeMs: number, signal: AbortSignal, progress: Progress): Promise<LoadedPlaylist>;
}

/** Knows where an origin's media playlists are now, and asks the origin again when their URIs have expired. */
export class OriginSession {
  readonly client: OriginClient;
  readonly #read: (opened: Opened) => Promise<EntryPlaylist>;
  #entry: EntryPlaylist;
  #renewal: Promise<void> | undefined;

  constructor(entry: EntryPlaylist, client: OriginClient, read: (opened: Opened) => Promise<EntryPlaylist>) {
    this.#entry = entry;
    this.client = client;
    this.#read = read;
  }

  get entry(): EntryPlaylist {
    return this.#entry;
  }

  /** Replaces an entry that has expired. All tracks expire at about the same time, and they share one request. */
  async renew(expired: EntryPlaylist, signal: AbortSignal, progress: Progress): Promise<void> {
    if (expired !== this.#entry) return;
    await (this.#renewal ??= this.#readAgain(signal, progress).finally(() => (this.#renewal = undefined)));
  }

  async #readAgain(signal: AbortSignal, progress: Progress): Promise<void> {
    const entry = await this.#read(await this.client.openEntry({ signal, progress }));
    if (!hasSameTracks(entry.ladder, this.#entry.ladder)) throw new InputError("the origin has other renditions now.");
    this.#entry = entry;
  }
}

/** The `EntryReader` of an HLS origin. */
export async function readEntry(opened: Opened, client: OriginClient, choice: RenditionChoice): Promise<EntryPlaylist> {
  const { url } = opened;
  const { lines, variables } = await readPlaylist(opened, new Map());
  if (!isMultivariant(lines)) return { url, variables, ladder: ladderOfOne(url.href), mediaLines: lines };
  const secrets = [...client.access.secrets, ...client.access.pathTokens];
  const portable = lines.flatMap((line) => {
    if (line.name === "EXT-X-SESSION-DATA") return withoutSecrets([line.text], secrets).map(() => line);
    return line.name === "" ? line : withPortableUris(line, secrets);
  });
  return { url, variables, ladder: readLadder(portable, choice), mediaLines: undefined };
}

export async function readPlaylist(opened: Opened, imports: Attributes): Promise<ReturnType<typeof readLines>> {
  return readLines(await readWhole(opened, "playlist"), opened.url, imports);
}
