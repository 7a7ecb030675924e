import type { Block, LogPlace } from "../../../proto/generated/halocast/v1/block.ts";
import type { Settings } from "../../../proto/generated/halocast/v1/report.ts";
import type { TrackPlaces } from "../../../proto/generated/halocast/v1/session.ts";
import { MAX_TRACK } from "../../../common/model/swarm.ts";
import type { TrackListing } from "../protocol/track-listing.ts";

/**
 * A track that has had no block for this long gets a filler, so that no peer takes a sparse track for a stall. It is
 * under the silence after which a peer tells a standby that it lacks blocks.
 */
const FILLER_MS = 200;

/** A rendition has left the ladder when the others have gone on without it for this long. */
const GONE_MS = 120_000;

/** The rate that a rendition is taken to have until it is measured, unless its first segment suggests more. */
const LEAST_BITRATE_BPS = 16_000;

const NOTHING = new Uint8Array();
const NO_MARKS = { segment: 0, discontinuities: 0, part: 0, closedSegmentMs: 0, closedPartMs: 0 };
const NO_EVENTS = { segmentStart: undefined, entryPoint: undefined, chunk: undefined };

interface Rendition {
  readonly opensAt: number;
  readonly bitrateBps: number;
  leads: boolean;
  mediaAtMs: number;
}

type SplitSettings = Pick<Settings, "onDemand" | "latencyMs">;

/**
 * Deals the blocks of a source's one log out to the tracks' swarms, and numbers them within each. A standby follows the
 * same blocks, and so can number on. Times are the blocks' own timestamps.
 *
 * Invariant: each track's sequences have no gap, even across the times when it has no swarm.
 * Invariant: until some rendition has had a swarm, every block passes unchanged.
 */
export class TrackSplitter {
  /** Each track's next block. It is empty until some rendition has had a swarm, and has track 0 from then on. */
  #places = new Map<number, LogPlace>();
  readonly #renditions = new Map<number, Rendition>();
  readonly #blockAtMs = new Map<number, number>();
  /** The swarm of the bundle that each media playlist is sending. A bundle ends where it began, whatever is edited. */
  readonly #swarmOfBundle = new Map<number, number>();
  /** The obstacles that have yet to be repeated in each rendition, whose watchers may take no other. */
  readonly #obstacles = new Map<number, string>();
  /** The fillers of this source's term, by which the log is ahead of the media's own numbers. */
  #fillers = 0;
  #listing: TrackListing = { ladder: "", isSplit: false, renditions: [] };

  /** It is the same object for as long as nothing in it changes. */
  get listing(): TrackListing {
    return this.#listing;
  }

  get places(): TrackPlaces | undefined {
    if (this.#places.size === 0) return undefined;
    return { places: [...this.#places].map(([track, place]) => ({ track, ...place })) };
  }

  /** Takes the active source's places. They come in order with its blocks, and put right what void blocks have moved. */
  adopt(places: TrackPlaces | undefined): void {
    this.#places = new Map(places?.places.map(({ track, sequence, offset }) => [track, { sequence, offset }]));
  }

  /** Returns where the source's new term begins in each track. */
  beginTerm(): TrackPlaces | undefined {
    this.#fillers = 0;
    return this.places;
  }

  /** Takes the media's next block. Returns it as it is to be signed, and then any fillers that are due. */
  split(block: Block, settings: SplitSettings): Block[] {
    const track = this.#swarmOf(block, settings);
    this.#noteStream(block, settings);
    if (track === 0 && this.#places.size === 0) return [block];
    const inLog = { sequence: block.sequence + this.#fillers, offset: block.offset ?? 0 };
    if (this.#places.size === 0) this.#places.set(0, inLog);
    if (block.obstacle) for (const other of this.#renditions.keys()) this.#obstacles.set(other, block.obstacle);
    const obstacle = block.obstacle ?? this.#obstacles.get(track);
    this.#obstacles.delete(track);
    const blocks = [this.#place({ ...block, obstacle }, track, inLog, settings)];
    if (this.#renditions.size === 0) return blocks;
    const { epoch, timestampMs } = block;
    const filler = { ...NO_MARKS, ...NO_EVENTS, epoch, timestampMs, sequence: 0, payload: NOTHING, isFiller: true };
    for (const silent of [0, ...this.#renditions.keys()]) {
      if (timestampMs - (this.#blockAtMs.get(silent) ?? -Infinity) < FILLER_MS) continue;
      const place = { sequence: block.sequence + ++this.#fillers, offset: inLog.offset + block.payload.length };
      blocks.push(this.#place(filler, silent, place, settings));
    }
    return blocks;
  }

  /** Takes note of a block as it was signed, by this source or by the one that it follows. */
  follow(block: Block, { latencyMs }: Pick<Settings, "latencyMs">): void {
    const { track = 0, sequence, offset = 0, payload, chunk, timestampMs } = block;
    if (chunk) this.#swarmOfBundle.set(chunk.track, track);
    if (!block.inLog) return;
    this.#places.set(track, { sequence: sequence + 1, offset: offset + payload.length });
    this.#blockAtMs.set(track, timestampMs);
    const before = this.#listing;
    const isSplit = chunk?.bundle && track > 0 ? true : before.isSplit && !isWholeStream(block);
    const ladder = chunk?.bundle?.ladder || before.ladder;
    const hasChanged = track > 0 && this.#note(track, block);
    const hasRetired = this.#retire(timestampMs - (isSplit ? GONE_MS : latencyMs));
    if (!hasChanged && !hasRetired && isSplit === before.isSplit && ladder === before.ladder) return;
    const renditions = [...this.#renditions]
      .map(([number, { opensAt, bitrateBps, leads }]) => ({ track: number, opensAt, bitrateBps, leads }))
      .sort((a, b) => a.track - b.track);
    this.#listing = { ...before, ladder, isSplit, renditions };
  }

  /** Notes whether there is a continuous stream, which an edge that takes no block could not otherwise know. */
  #noteStream({ chunk }: Block, { onDemand }: SplitSettings): void {
    if (chunk && (!chunk.bundle?.leads || chunk.bundle.gap)) return;
    const lacksStream = (onDemand && chunk && !chunk.inStream) || undefined;
    if (lacksStream !== this.#listing.lacksStream) this.#listing = { ...this.#listing, lacksStream };
  }

  #swarmOf({ chunk }: Block, { onDemand }: SplitSettings): number {
    if (!chunk) return 0;
    const begun = chunk.bundle ? undefined : this.#swarmOfBundle.get(chunk.track);
    const track = begun ?? (onDemand && chunk.track <= MAX_TRACK ? chunk.track : 0);
    this.#swarmOfBundle.set(chunk.track, track);
    return track;
  }

  #place(block: Block, track: number, inLog: LogPlace, settings: SplitSettings): Block {
    const own = this.#places.get(track) ?? { sequence: 0, offset: 0 };
    const placed = { ...block, ...own, track: track || undefined, inLog };
    this.follow(placed, settings);
    return placed;
  }

  /** Returns whether the listing must change. */
  #note(track: number, { sequence, timestampMs, chunk, isFiller }: Block): boolean {
    const known = this.#renditions.get(track);
    const { size = 0, durationMs = 0, leads = known?.leads ?? false } = chunk?.bundle ?? {};
    const hasChanged = leads !== known?.leads;
    const bitrateBps = Math.max(LEAST_BITRATE_BPS, Math.round((size * 8000) / Math.max(100, durationMs)));
    const rendition = known ?? { opensAt: sequence, bitrateBps, leads, mediaAtMs: timestampMs };
    rendition.leads = leads;
    if (!isFiller) rendition.mediaAtMs = timestampMs;
    this.#renditions.set(track, rendition);
    // After a change of the ladder, the variant that used to lead may send nothing more.
    if (hasChanged && leads) for (const other of this.#renditions.values()) other.leads = other === rendition;
    return hasChanged;
  }

  /** Forgets the renditions that have had no media since that time. Returns whether there were any. */
  #retire(sinceMs: number): boolean {
    const { size } = this.#renditions;
    for (const [track, { mediaAtMs }] of this.#renditions) if (mediaAtMs < sinceMs) this.#renditions.delete(track);
    return this.#renditions.size < size;
  }
}

/** Whether a block of track 0 shows that this track has the picture: a single stream, or a ladder that is not split. */
function isWholeStream({ track, chunk, payload }: Block): boolean {
  return !track && (chunk ? chunk.bundle?.leads === true : payload.length > 0);
}
