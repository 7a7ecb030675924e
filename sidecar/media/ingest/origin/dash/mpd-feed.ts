import { now } from "../../../../../common/process/alarm.ts";
import { MpdError } from "../../../dash/format.ts";
import { readMpd, type Mpd } from "../../../dash/mpd.ts";
import { SequenceNumbering } from "../../../dash/numbering.ts";
import { playlistsOf } from "../../../dash/playlists.ts";
import { PortableXml } from "../../../dash/portable-xml.ts";
import { chooseTracks, type DashTracks } from "../../../dash/tracks.ts";
import { hasSameTracks, type RenditionChoice } from "../../../hls/ladder.ts";
import type { MediaPlaylist } from "../../../hls/media-playlist.ts";
import { readWhole } from "../client/body.ts";
import type { Opened, OriginClient } from "../client/client.ts";
import type { Progress } from "../client/progress.ts";
import type { EntryReader, LoadedPlaylist, PlaylistFeed } from "../hls/origin-session.ts";

/** The origin's clock is used if it is this far from the source's. The Date header counts only whole seconds. */
const CLOCK_TOLERANCE_MS = 2000;

/** One reading of the MPD. */
interface Reading extends Pick<LoadedPlaylist, "atMs" | "ageMs"> {
  readonly mpd: Mpd;
}

/** Makes the reader of one input's MPDs. It numbers the segments alike however often the URL is opened afresh. */
export function mpdReader(): EntryReader {
  const numbering = new SequenceNumbering();
  return async (opened, client, choice) => {
    const feed = new MpdFeed(await read(opened, now()), client, choice, numbering);
    return { url: opened.url, variables: new Map(), ladder: feed.tracks.ladder, mediaLines: undefined, feed };
  };
}

/** Reloads a DASH origin's MPD for all tracks together, and gives each track its segments as a media playlist. */
class MpdFeed implements PlaylistFeed {
  readonly tracks: DashTracks;
  readonly #client: OriginClient;
  readonly #choice: RenditionChoice;
  readonly #numbering: SequenceNumbering;
  #reading: Reading;
  #playlists: ReadonlyMap<number, MediaPlaylist>;
  #reloading: Promise<void> | undefined;

  constructor(reading: Reading, client: OriginClient, choice: RenditionChoice, numbering: SequenceNumbering) {
    this.#client = client;
    this.#choice = choice;
    this.#numbering = numbering;
    this.#reading = reading;
    const xml = this.#portableXml(reading.mpd);
    this.tracks = chooseTracks(reading.mpd, choice, xml.isSafe);
    this.#playlists = playlistsOf(reading.mpd, this.tracks, numbering, xml);
    if ([...this.#playlists.values()].every(({ segments }) => segments.length === 0))
      throw new MpdError("has no segment that is available yet. If the stream has begun, check the origin's clock");
  }

  async load(track: number, maxAgeMs: number, signal: AbortSignal, progress: Progress): Promise<LoadedPlaylist> {
    if (now() - this.#reading.atMs > maxAgeMs)
      await (this.#reloading ??= this.#reload(signal, progress).finally(() => (this.#reloading = undefined)));
    const { mpd, atMs, ageMs } = this.#reading;
    return { playlist: this.#playlists.get(track) as MediaPlaylist, url: mpd.url, atMs, ageMs };
  }

  async #reload(signal: AbortSignal, progress: Progress): Promise<void> {
    const [earlier, atMs] = [this.#reading.mpd, now()];
    const opened = await this.#client.open(earlier.location ?? earlier.url.href, earlier.url, { signal, progress });
    const reading = await read(opened, atMs, earlier);
    const { mpd } = reading;
    const xml = this.#portableXml(mpd);
    if (this.#needsOtherTracks(mpd, earlier, xml)) throw new MpdError("has other representations now");
    this.#playlists = playlistsOf(mpd, this.tracks, this.#numbering, xml);
    this.#reading = reading;
  }

  /** Whether the origin has restarted with other representations, or has a period with more than the tracks carry. */
  #needsOtherTracks(mpd: Mpd, earlier: Mpd, xml: PortableXml): boolean {
    const most = ({ periods }: Mpd): number => Math.max(...periods.map((one) => one.representations.length));
    const hasRestarted = mpd.availabilityStartMs !== earlier.availabilityStartMs;
    if (!hasRestarted && most(mpd) <= most(earlier)) return false;
    const { ladder } = chooseTracks(mpd, this.#choice, xml.isSafe);
    return hasRestarted ? !hasSameTracks(ladder, this.tracks.ladder) : ladder.tracks.length > this.tracks.models.size;
  }

  #portableXml({ url, periods }: Mpd): PortableXml {
    const { secrets, pathTokens, entryHost } = this.#client.access;
    const bases = periods.flatMap(({ representations }) => representations.map(({ base }) => base.host));
    const hosts = [...new Set([entryHost, url.host, ...bases])].filter(Boolean);
    return new PortableXml([...secrets, ...pathTokens, ...hosts.map((host) => `//${host}`)]);
  }
}

async function read(opened: Opened, atMs: number, earlier?: Mpd): Promise<Reading> {
  const { url, ageMs, dateMs = NaN } = opened;
  const ownMs = Date.now();
  // A cache may repeat the origin's Date or write its own, so the origin's time is anywhere in the answer's age.
  const isOff = dateMs - ownMs > CLOCK_TOLERANCE_MS || ownMs - dateMs - ageMs > CLOCK_TOLERANCE_MS;
  const mpd = readMpd(await readWhole(opened, "MPD"), url, isOff ? dateMs : ownMs, earlier);
  return { mpd, atMs, ageMs };
}
