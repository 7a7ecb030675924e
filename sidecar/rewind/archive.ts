import { join } from "node:path";
import { channelBitrateIn } from "../../common/model/peer-config.ts";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { IndexedSegment, IndexPage, SegmentRun } from "../../proto/generated/halocast/v1/rewind.ts";
import type { PeerConfig } from "../../proto/generated/halocast/v1/session.ts";
import {
  keepsRewind,
  REWIND_GRACE_MS,
  REWIND_PROBLEMS,
  rewindBytesFor,
  type RewindProblem,
} from "../../common/model/rewind.ts";
import { now, pause } from "../../common/process/alarm.ts";
import { detach, type Guard } from "../../common/process/guard.ts";
import type { Peer } from "../core/peer/peer.ts";
import type { GrpcRewindClient } from "../grpc/rewind-client.ts";
import { bytesOf, RewindIndex } from "../media/playout/rewind-index.ts";
import type { Archive } from "../media/playout/rewind-server.ts";
import type { SegmentCache } from "../media/playout/segment-cache.ts";
import type { Faults } from "./faults.ts";
import { Fetcher } from "./fetcher.ts";
import { FileSupply } from "./file-supply.ts";
import { authoritiesOf, holdersOf } from "./holders.ts";
import { IndexSync } from "./index-sync.ts";
import { Journal } from "./journal.ts";
import { Recorder } from "./recorder.ts";
import { SegmentFiles } from "./segment-files.ts";

/** The folder's name states its format. A new format gets a new name. */
const FORMAT = "v1";
const TIDY_MS = 2000;
/** The longest that players wait for a new pod to learn what came before it. */
const LOAD_LIMIT_MS = 5000;
/** Playlists end when the input has been away this long. An encoder that is reconnecting is back sooner. */
const END_AFTER_MS = 60_000;
/** No segment lasts longer, so one that began this long before the window has ended before it. */
const LONGEST_SEGMENT_MS = 600_000;

export interface ArchiveOptions {
  readonly own: Contact;
  readonly channel: string;
  /** The channel's root certificate. */
  readonly root: string;
  /** Where to keep files. Without a folder, a pod keeps only the index. */
  readonly folder: string | undefined;
  /** The most to keep there. By default it follows from the stream's bitrate. */
  readonly sizeBytes: number | undefined;
  readonly peer: Peer;
  /** The segments that this pod builds from its blocks. */
  readonly cache: () => SegmentCache | undefined;
  readonly client: Pick<GrpcRewindClient, "list" | "read">;
  readonly faults: Faults;
  /** Gets the exceptions of the work that goes on in the background. */
  readonly guard: Guard;
  readonly onFetched: (from: Contact, bytes: number) => void;
}

/**
 * A pod's part of the rewind window. It indexes the segments that the pod builds, fills the holes in its index from the
 * cloud pods, keeps the files on disk, and fetches those that it lacks. It does nothing while the channel has no rewind.
 */
export class RewindArchive implements Archive {
  readonly index = new RewindIndex();
  readonly supply: FileSupply;
  readonly #options: ArchiveOptions;
  readonly #recorder: Recorder;
  readonly #disk: SegmentFiles | undefined;
  readonly #journal: Journal | undefined;
  readonly #sync: IndexSync;
  readonly #closing = new AbortController();
  #onChange = (): void => undefined;
  /** Resolves when what an earlier process left has been read. It is absent until the channel first has a rewind. */
  #opened: Promise<unknown> | undefined;
  #isConfigured = false;
  #isLoaded = false;
  #hadInput = false;
  /** Whether an authority has ever answered. Until then, a file that is not indexed may yet turn out to be wanted. */
  #hasSynced = false;
  /** The keys of the authorities in the last config. */
  #authorities = "";
  /** The default size. It never falls while the window stays, since the measured bitrate varies. */
  #defaultBytes = 0;
  /** The newest segment, once the input has been away for long after it. */
  #endedAt: IndexedSegment | undefined;

  constructor(options: ArchiveOptions) {
    const { own, channel, root, folder, peer, cache, client, faults, guard, onFetched } = options;
    const { index } = this;
    this.#options = options;
    this.#recorder = new Recorder(own.role === "store");
    if (folder !== undefined) {
      const base = join(folder, `${channel}-${own.role}-${FORMAT}`);
      const journal = (this.#journal = new Journal(join(base, "index"), root, faults.note));
      this.#disk = new SegmentFiles(join(base, "segments"), () => this.limitBytes - journal.bytes, faults.note);
    }
    const fetcher = new Fetcher({
      holders: () => holdersOf(own, peer),
      readFrom: (...call) => client.read(...call),
      onBytes: onFetched,
      onFault: faults.note,
    });
    this.supply = new FileSupply({ index, cache, disk: this.#disk, fetcher, guard });
    this.#sync = new IndexSync(
      {
        authorities: () => authoritiesOf(own, peer),
        asksAll: own.role !== "edge",
        listFrom: (authority) => (this.#opened as Promise<unknown>).then(() => client.list(authority, index.runs())),
        guard,
        take: (pages) => this.#take(pages),
        onRound: (hasAnswer) => {
          this.#hasSynced ||= hasAnswer;
          if (hasAnswer) this.#finishLoading();
          if (own.role === "store" && !this.#closing.signal.aborted) this.#detach(this.supply.refill());
        },
      },
      this.#closing.signal,
    );
  }

  get isLoaded(): boolean {
    return this.#isConfigured && (this.#isLoaded || this.index.windowMs === 0);
  }

  get lacksInput(): boolean {
    const clock = this.#options.peer.playoutClockAt(now());
    return clock.stateAt(now()) === "no_input" && !clock.lacksOnlyRendition;
  }

  get hasEnded(): boolean {
    const { newest } = this.index;
    if (!newest || this.#endedAt === newest) return newest !== undefined;
    const dueAtMs = this.#options.peer.deadlineOf({ timestampMs: newest.beganAtMs + newest.durationMs }, now());
    if (now() - dueAtMs > END_AFTER_MS && this.lacksInput) this.#endedAt = newest;
    return this.#endedAt === newest;
  }

  get limitBytes(): number {
    return this.#disk ? (this.#options.sizeBytes ?? this.#defaultBytes) : 0;
  }

  get diskBytes(): number {
    return (this.#disk?.bytes ?? 0) + (this.#journal?.bytes ?? 0);
  }

  /** The gravest thing that is wrong, or has lately been. */
  get problem(): RewindProblem | undefined {
    const { own, faults } = this.#options;
    if (this.index.windowMs === 0) return undefined;
    const lasting: Partial<Record<RewindProblem, boolean>> = {
      no_folder: keepsRewind(own.role) && !this.#disk,
      // An edge may be given less than the window on purpose, and the store may not.
      too_small: own.role === "store" && this.#disk && this.index.fileBytes > this.limitBytes,
    };
    return REWIND_PROBLEMS.find((problem) => lasting[problem] || faults.isRecent(problem));
  }

  onChange(listener: () => void): void {
    this.#onChange = listener;
  }

  configure(config: PeerConfig): void {
    const { rewindMs = 0, lastResorts } = config;
    const bitrateBps = channelBitrateIn(config);
    const { index } = this;
    const hasChanged = rewindMs !== index.windowMs || !this.#isConfigured;
    // A new store or source may know of a time that this cloud pod has missed. Edges would be too many to ask it.
    const authorities = this.#options.own.role === "edge" ? "" : lastResorts.map(({ key }) => key).join();
    this.#isConfigured = true;
    index.windowMs = rewindMs;
    this.#defaultBytes = Math.max(
      hasChanged ? 0 : this.#defaultBytes,
      rewindBytesFor(this.#options.own.role, bitrateBps, rewindMs),
    );
    if (rewindMs > 0) this.#opened ??= this.#open();
    if (rewindMs === 0) this.#sync.cancel();
    if (hasChanged || authorities !== this.#authorities) this.catchUp();
    this.#authorities = authorities;
    if (hasChanged) this.record();
    if (hasChanged) this.#onChange();
  }

  /** Takes the source's word on its input. A pod that joined within the last segment has no later one to show the hole. */
  setInput(hasInput: boolean): void {
    if (this.#hadInput && !hasInput && !this.#options.cache()?.positions.length) this.catchUp();
    this.#hadInput = hasInput;
  }

  /** Asks the cloud pods for anything that this pod has missed. */
  catchUp(): void {
    if (this.index.windowMs > 0) this.#sync.request();
  }

  /** Has players wait until the index has caught up. An edge that begins to take a track has missed all of it so far. */
  reload(): void {
    if (this.index.windowMs === 0 || !this.#isLoaded) return;
    this.#isLoaded = false;
    this.catchUp();
    this.#detach(pause(LOAD_LIMIT_MS, this.#closing.signal).then(() => this.#finishLoading()));
  }

  /** `epoch` is that of the block which the cache has just taken. */
  record(epoch?: number): void {
    const { index } = this;
    const cache = this.#options.cache();
    if (index.windowMs === 0 || !cache) return;
    const { recorded, hasMissed } = this.#recorder.take(cache, epoch);
    const added = recorded.filter(({ indexed }) => index.add(indexed)).map(({ indexed }) => indexed);
    if (recorded.length > 0 && cache.state(cache.newestTrack, now()) === "live")
      index.multivariant = cache.multivariant || index.multivariant;
    else if (index.multivariant === "" && index.newest) index.multivariant = cache.multivariant;
    for (const { contents } of recorded)
      for (const [name, bytes] of contents) this.#detach(this.#disk?.write(name, bytes));
    this.#detach(this.#journal?.append(added, index.multivariant));
    if (hasMissed || added.some((segment) => !index.hasPredecessor(segment))) this.catchUp();
  }

  async obtain(name: string): Promise<Buffer | undefined> {
    // The index is read before the folder is, and a file that is on disk must not be fetched meanwhile.
    await this.#opened;
    const bytes = await this.supply.obtain(name);
    if (bytes) this.supply.readAhead(name);
    else this.#options.faults.note("unavailable", { file: name });
    return bytes;
  }

  /** The index beyond some runs, for another pod, in pages of about this size. The first page has the multivariant playlist. */
  pagesBeyond(known: readonly SegmentRun[], pageBytes: number): IndexPage[] {
    const pages: IndexPage[] = [{ segments: [], multivariant: this.index.multivariant }];
    let bytes = Infinity;
    for (const segment of this.index.beyond(known)) {
      if ((bytes += bytesOf(segment)) > pageBytes) {
        pages.push({ segments: [], multivariant: "" });
        bytes = bytesOf(segment);
      }
      pages.at(-1)?.segments.push(segment);
    }
    return pages;
  }

  close(): void {
    this.#closing.abort();
    this.supply.close();
  }

  #detach(task: Promise<unknown> | undefined): void {
    detach(task, this.#options.guard);
  }

  #open(): Promise<unknown> {
    const opened = Promise.all([this.#journal?.load((page) => this.#add([page])), this.#disk?.open()]);
    const timeUp = pause(LOAD_LIMIT_MS, this.#closing.signal);
    this.#detach(timeUp.then(() => this.#finishLoading()));
    this.#detach(this.#keepTidy());
    // A disk that hangs must not keep the pod from learning the index.
    return Promise.race([opened, timeUp]);
  }

  #finishLoading(): void {
    this.#isLoaded = true;
    this.#onChange();
  }

  /** Takes an authority's answer. */
  #take(pages: readonly IndexPage[]): void {
    if (this.index.windowMs === 0) return;
    const added = this.#add(pages);
    this.#detach(this.#journal?.append(added, this.index.multivariant));
    if (added.length > 0) this.#onChange();
  }

  /** Returns the segments that were new. The pages' multivariant playlist is taken unless this pod has a later one. */
  #add(pages: readonly IndexPage[]): IndexedSegment[] {
    const { index } = this;
    const { newest } = index;
    const added = pages.flatMap(({ segments }) => segments.filter((segment) => index.add(segment)));
    if (index.newest !== newest || index.multivariant === "")
      index.multivariant = pages[0]?.multivariant || index.multivariant;
    return added;
  }

  /** Drops what has left the window, for as long as the pod runs. */
  async #keepTidy(): Promise<void> {
    const { index } = this;
    let removing: Promise<unknown> | undefined;
    while (await pause(TIDY_MS, this.#closing.signal)) {
      index.prune();
      const isOff = index.windowMs === 0;
      if (removing) continue;
      removing = Promise.all([
        this.#disk?.keepOnly((name) => index.find(name) !== undefined || !(this.#hasSynced || isOff)),
        this.#journal?.removeBefore(isOff ? Infinity : index.startMs - REWIND_GRACE_MS - LONGEST_SEGMENT_MS),
      ]).then(() => (removing = undefined));
      this.#detach(removing);
    }
  }
}
