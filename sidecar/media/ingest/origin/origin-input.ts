import { isMpd } from "../../dash/format.ts";
import { isPlaylist } from "../../hls/tags.ts";
import type { Credentials } from "../base/credentials.ts";
import { InputError } from "../../../../common/source-url/input-error.ts";
import type { StreamPacer } from "./stream-pacer.ts";
import type { StreamSink } from "../base/sink.ts";
import { peek } from "./client/body.ts";
import { OriginClient, type Opened } from "./client/client.ts";
import { DownloadBudget } from "./client/download-budget.ts";
import { Egress } from "./client/egress.ts";
import type { HlsReader } from "./hls/hls-reader.ts";
import { readEntry, type EntryReader } from "./hls/origin-session.ts";
import { isMp4 } from "./mp4/boxes.ts";
import type { Mp4Remuxer } from "./mp4/mp4-remuxer.ts";
import { SeekableFile } from "./mp4/seekable-file.ts";
import { Progress, SLOW_MS } from "./client/progress.ts";

const OPENING_BYTES = 512;
const WATCH_MS = 100;

/** A transport stream, and what its reader knows about it. */
interface Stream {
  readonly chunks: AsyncIterable<Buffer>;
  /** What is wrong with the stream although it plays. */
  readonly flaw?: () => string | undefined;
  /** Why the stream is late, if the cause is not a slow origin. */
  readonly delay?: () => string | undefined;
}

/** Plays what a file or an HTTP origin holds. The first bytes tell its format, since names and content types are often wrong. */
export class OriginInput {
  /** Whether an MPEG-TS or MP4 file is playing, as opposed to a playlist or a live stream. */
  isPlayingFile = false;
  readonly #trustedHosts: readonly string[];
  readonly #pacer: StreamPacer;
  readonly #hls: HlsReader;
  readonly #sink: StreamSink;
  readonly #egress = new Egress(process.env);
  #client: OriginClient | undefined;
  #mp4: Mp4Remuxer | undefined;
  #readMpd: EntryReader | undefined;
  /** Says how the origin is slow, if it is. What counts as slow depends on what is being read. */
  #slowness: () => string | undefined = () => undefined;

  constructor(trustedHosts: readonly string[], pacer: StreamPacer, hls: HlsReader, sink: StreamSink) {
    this.#trustedHosts = trustedHosts;
    this.#pacer = pacer;
    this.#hls = hls;
    this.#sink = sink;
  }

  /** How long the origin has asked to be left alone. */
  get holdOffMs(): number {
    return this.#client?.holdOffMs ?? 0;
  }

  async play(url: URL, credentials: Credentials, signal: AbortSignal): Promise<void> {
    const budget = new DownloadBudget(() => this.#hls.queuedBytes);
    const client = (this.#client = new OriginClient(url, credentials, this.#trustedHosts, this.#egress, budget));
    const progress = new Progress();
    this.#slowness = () => progress.lateness("the start of the input", SLOW_MS);
    const watch = setInterval(() => this.#reportSlowness(), WATCH_MS);
    try {
      const { opening, opened } = await peek(await client.openEntry({ signal, progress }), OPENING_BYTES);
      const read = await this.#entryReaderFor(opening);
      this.isPlayingFile = !read && opened.size !== undefined;
      if (read) await this.#playSegments(opened, read, client, progress, signal);
      else if (isMp4(opening)) await this.#playMp4(opened, client, progress, signal);
      else await this.#playStream({ chunks: opened.body }, progress, signal);
    } finally {
      this.isPlayingFile = false;
      clearInterval(watch);
      client.close();
    }
  }

  /** The reader of an HLS or a DASH origin. Only a source that meets an MPD loads the XML parser. */
  async #entryReaderFor(opening: Buffer): Promise<EntryReader | undefined> {
    if (isMpd(opening)) return (this.#readMpd ??= (await import("./dash/mpd-feed.ts")).mpdReader());
    return isPlaylist(opening) ? readEntry : undefined;
  }

  /** Plays an HLS or a DASH origin. Once the first playlist has arrived, the HLS reader reports on its own downloads. */
  async #playSegments(
    opened: Opened,
    read: EntryReader,
    client: OriginClient,
    progress: Progress,
    signal: AbortSignal,
  ): Promise<void> {
    this.#slowness = () => progress.lateness("the playlist", SLOW_MS);
    await this.#hls.play(opened, read, client, signal, () => (this.#slowness = () => undefined));
  }

  /** Plays an MP4 file. The MP4 library is large, so only a source that meets such a file loads it. */
  async #playMp4(opened: Opened, client: OriginClient, progress: Progress, signal: AbortSignal): Promise<void> {
    this.#slowness = () => undefined;
    const mp4 = (this.#mp4 ??= new (await import("./mp4/mp4-remuxer.ts")).Mp4Remuxer());
    const file = new SeekableFile(opened, (range) => client.openEntry({ signal, progress, range }));
    const delay = (): string | undefined =>
      file.isSkipping
        ? `${progress.from} ignores Range, so the source must download the MP4 file up to the part that it needs.`
        : undefined;
    try {
      await this.#playStream({ chunks: mp4.remux(file), flaw: () => mp4.flaw, delay }, progress, signal);
    } finally {
      file.close();
    }
  }

  async #playStream({ chunks, flaw, delay }: Stream, progress: Progress, signal: AbortSignal): Promise<void> {
    const starved = (): string =>
      delay?.() ?? `${progress.from} is slow: the stream arrives more slowly than it plays.`;
    this.#slowness = () => progress.stall ?? (this.#pacer.isStarved ? starved() : undefined);
    const data = (chunk: Buffer): void => {
      this.#sink.data(chunk, this.#slowness() ?? flaw?.() ?? this.#egress.warning);
      // Data clears the input's trouble, and a trickle must not hide that the origin is slow.
      this.#reportSlowness();
    };
    await this.#pacer.play(chunks, data, signal);
  }

  #reportSlowness(): void {
    const slowness = this.#slowness();
    if (slowness) this.#sink.trouble(new InputError(slowness));
  }
}
