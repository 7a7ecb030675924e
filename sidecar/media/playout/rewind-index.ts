import type { IndexedFile, IndexedSegment, SegmentRun } from "../../../proto/generated/halocast/v1/rewind.ts";
import { REWIND_GRACE_MS } from "../../../common/model/rewind.ts";

/** The most memory that an index takes, roughly. Six hours of 2 s segments in one track take a tenth of it. */
const MAX_INDEX_BYTES = 64 * 2 ** 20;
/** The memory of a segment's entry without its lines. */
const ENTRY_BYTES = 500;
/** A file's name goes into a path on disk. */
const FILE_NAME = /^\w[\w.-]{0,127}$/;

export type Numbered = Pick<IndexedSegment, "epoch" | "segment" | "discontinuities" | "beganAtMs">;

interface Track {
  /** Invariant: sorted by number and then by epoch, and no two have both the same. */
  segments: IndexedSegment[];
  /** Rises whenever `segments` changes. */
  version: number;
}

/**
 * The segments of the rewind window, with the size and the digest of each file. It holds no media, and does no I/O.
 *
 * Invariant: every entry comes from blocks that the source signed or from a cloud pod, and never from another edge.
 */
export class RewindIndex {
  /** How far back from the newest segment the window reaches. It is 0 while the channel has no rewind. */
  windowMs = 0;
  /** The multivariant playlist that was last live, or "". */
  multivariant = "";
  readonly #tracks = new Map<number, Track>();
  /** By name. A single stream's segment is in each variant that it substitutes for, and a key serves many segments. */
  readonly #files = new Map<string, { readonly file: IndexedFile; latest: IndexedSegment; uses: number }>();
  #newest: IndexedSegment | undefined;
  #fileBytes = 0;
  #ownBytes = 0;

  /** The segment that began last, in any track. */
  get newest(): IndexedSegment | undefined {
    return this.#newest;
  }

  /** When the window begins, on the source's clock. It goes by the stream, and so stands still while there is no input. */
  get startMs(): number {
    return this.#newest ? this.#newest.beganAtMs + this.#newest.durationMs - this.windowMs : -Infinity;
  }

  /** The duration of the media within the window, in the track that has most. */
  get spanMs(): number {
    const { startMs } = this;
    const spanOf = ({ segments }: Track): number =>
      segments.reduce((sum, { beganAtMs, durationMs }) => sum + (beganAtMs + durationMs > startMs ? durationMs : 0), 0);
    return Math.max(0, ...[...this.#tracks.values()].map(spanOf));
  }

  /** The size of all files together. */
  get fileBytes(): number {
    return this.#fileBytes;
  }

  get files(): IndexedFile[] {
    return [...this.#files.values()].map(({ file }) => file);
  }

  segmentsOf(track: number): readonly IndexedSegment[] {
    return this.#tracks.get(track)?.segments ?? [];
  }

  versionOf(track: number): number {
    return this.#tracks.get(track)?.version ?? 0;
  }

  /** A file, and the segment that was last indexed with it. */
  find(name: string): { readonly file: IndexedFile; readonly latest: IndexedSegment } | undefined {
    return this.#files.get(name);
  }

  /** The segments that a viewer plays after one. A new source may have used their numbers too, before it numbered on. */
  after(segment: IndexedSegment, count: number): IndexedSegment[] {
    const segments = this.segmentsOf(segment.track);
    const following: IndexedSegment[] = [];
    for (let place = placeOf(segments, segment) + 1; place < segments.length && following.length < count; place++) {
      const [last, next] = [following.at(-1) ?? segment, segments[place] as IndexedSegment];
      if (precedes(last, next)) following.push(next);
    }
    return following;
  }

  /** Whether the segment before one is indexed too. */
  hasPredecessor(segment: IndexedSegment): boolean {
    const segments = this.segmentsOf(segment.track);
    return segments[placeOf(segments, { ...segment, epoch: 0 }) - 1]?.segment === segment.segment - 1;
  }

  /** Adds a segment. Returns false if it is known already, is too old, or is malformed. */
  add(segment: IndexedSegment): boolean {
    const { files, epoch, beganAtMs, durationMs } = segment;
    const isSound = durationMs > 0 && files.length > 0 && files.every(({ name }) => FILE_NAME.test(name));
    const isNewest = !this.#newest || (epoch - this.#newest.epoch || beganAtMs - this.#newest.beganAtMs) > 0;
    if (!isSound || (!isNewest && this.#isExpired(segment))) return false;
    const track = this.#tracks.get(segment.track) ?? { segments: [], version: 0 };
    const place = placeOf(track.segments, segment);
    if (track.segments[place]?.segment === segment.segment && track.segments[place].epoch === epoch) return false;
    this.#tracks.set(segment.track, track);
    track.segments.splice(place, 0, segment);
    track.version++;
    if (isNewest) this.#newest = segment;
    this.#count(segment, 1);
    return true;
  }

  /** Drops what has left the window, and the oldest of the rest if the index is too large. With no window it drops all. */
  prune(): void {
    this.#drop((segment) => this.windowMs === 0 || this.#isExpired(segment));
    if (this.windowMs === 0) [this.#newest, this.multivariant] = [undefined, ""];
    if (this.#ownBytes <= MAX_INDEX_BYTES) return;
    const oldestFirst = [...this.#tracks.values()].flatMap(({ segments }) => segments);
    oldestFirst.sort((a, b) => a.beganAtMs - b.beganAtMs);
    let excess = this.#ownBytes - MAX_INDEX_BYTES;
    const lastMs = oldestFirst.find((segment) => (excess -= bytesOf(segment)) <= 0)?.beganAtMs ?? Infinity;
    this.#drop(({ beganAtMs }) => beganAtMs <= lastMs);
  }

  /** Describes what is indexed, the longest runs first. */
  runs(): SegmentRun[] {
    const runs: SegmentRun[] = [];
    for (const { segments } of this.#tracks.values()) {
      for (const { track, epoch, segment } of segments) {
        const run = runs.at(-1);
        if (run?.track === track && run.epoch === epoch && run.last === segment - 1) run.last = segment;
        else runs.push({ track, epoch, first: segment, last: segment });
      }
    }
    return runs.sort((a, b) => b.last - b.first - (a.last - a.first));
  }

  /** The segments that are in none of these runs. */
  beyond(known: readonly SegmentRun[]): IndexedSegment[] {
    return [...this.#tracks].flatMap(([track, { segments }]) => {
      const runs = known.filter((run) => run.track === track);
      return segments.filter(
        ({ epoch, segment }) => !runs.some((run) => run.epoch === epoch && run.first <= segment && segment <= run.last),
      );
    });
  }

  #isExpired({ beganAtMs, durationMs }: IndexedSegment): boolean {
    return beganAtMs + durationMs <= this.startMs - REWIND_GRACE_MS;
  }

  #drop(isDropped: (segment: IndexedSegment) => boolean): void {
    for (const track of this.#tracks.values()) {
      const dropped = new Set(track.segments.filter(isDropped));
      if (dropped.size === 0) continue;
      for (const segment of dropped) this.#count(segment, -1);
      track.segments = track.segments.filter((segment) => !dropped.has(segment));
      track.version++;
    }
  }

  #count(segment: IndexedSegment, change: 1 | -1): void {
    this.#ownBytes += change * bytesOf(segment);
    for (const file of segment.files) {
      const known = this.#files.get(file.name) ?? { file, latest: segment, uses: 0 };
      if (known.uses === 0 || known.uses + change === 0) this.#fileBytes += change * known.file.size;
      if (change > 0) known.latest = segment;
      known.uses += change;
      if (known.uses > 0) this.#files.set(file.name, known);
      else this.#files.delete(file.name);
    }
  }
}

/** Whether one segment comes before another in the same numbering. A source may have begun from 1 again. */
export function precedes(one: Numbered, other: Numbered): boolean {
  const leastBreaks = Number(one.epoch !== other.epoch);
  return (
    one.segment < other.segment &&
    one.epoch <= other.epoch &&
    one.discontinuities + leastBreaks <= other.discontinuities
  );
}

/** Roughly the memory that an entry takes, which is more than it takes on the wire. */
export function bytesOf({ tags, dateRanges, keys, map, mapKeys }: IndexedSegment): number {
  return [...tags, ...dateRanges, ...keys, ...mapKeys].reduce(
    (sum, { length }) => sum + length,
    ENTRY_BYTES + map.length,
  );
}

/** Where a segment is, or would go, in a track. */
function placeOf(segments: readonly IndexedSegment[], { segment, epoch }: IndexedSegment): number {
  let [low, high] = [0, segments.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    const other = segments[middle] as IndexedSegment;
    if ((other.segment - segment || other.epoch - epoch) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}
