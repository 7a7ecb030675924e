import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { beginsSegment } from "../../../common/model/block.ts";
import { now } from "../../../common/process/alarm.ts";
import type { Guard } from "../../../common/process/guard.ts";
import { ColdStart, type EarlierRequest } from "./cold-start.ts";
import { Rebuffering } from "./rebuffering.ts";

/** A track that no cloud pod helps to start has its segments within this time: two of the longest usual ones. */
const STARTING_MS = 20_000;
/** How long `reachBack` refuses after a fetch that brought nothing. The cloud pods may only have been busy. */
const REFUSING_MS = 1000;

/**
 * Resolves with the blocks that lead up to one of a track, or with none. It never rejects. `onProgress` takes those that
 * have come so far, the oldest first.
 */
export type FetchEarlier = (
  track: number,
  request: EarlierRequest,
  signal: AbortSignal,
  onProgress?: (blocks: readonly Block[]) => void,
) => Promise<Block[]>;

/** Where a track's blocks become segments. */
export interface SegmentSink {
  /** With `announces`, the playlist lists the segment in which the blocks end, since its rest is about to come. */
  play(blocks: readonly Block[], announces?: boolean): void;
  /** Takes the blocks that lead up to all that it has had. There are none if no cloud pod could supply them. */
  playEarlier(blocks: readonly Block[]): void;
  /** Is told of all blocks so far when the cold start has ended. `play` has had them, unless they follow a skip. */
  onStarted(blocks: readonly Block[]): void;
  lose(): void;
  /** Does the work that follows a fetch, as `Swarms.guard` does. */
  readonly guard: Guard;
  /** The segment with which a live playlist goes on, if the track is to continue one, as after a change of variant. */
  nextSegment(): number | undefined;
  /** The same, but only just after a step down, and while that playlist can wait without going stale. */
  awaitedSegment(): number | undefined;
}

/** One track, from when an edge takes it until the edge gives it up. It carries out the track's cold start. */
export class TakenTrack {
  readonly #track: number;
  readonly #sink: SegmentSink;
  readonly #fetchEarlier: FetchEarlier;
  readonly #rebuffering = new Rebuffering(() => this.#sink.awaitedSegment());
  /** Present until the cold start has ended. Aborting the controller cancels its fetch. */
  #cold: { start: ColdStart; fetching: AbortController } | undefined;
  #askedAtMs: number | undefined;
  #mediaAtMs = now();
  /** The first block of the sink's earliest segment. */
  #earliest: Block | undefined;
  #refusesUntilMs = -Infinity;
  /** Cancels the fetch of `reachBack`, while one is in progress. */
  #reaching: AbortController | undefined;

  constructor(track: number, sink: SegmentSink, fetchEarlier: FetchEarlier) {
    this.#track = track;
    this.#sink = sink;
    this.#fetchEarlier = fetchEarlier;
    this.#beginCold();
  }

  get isStarting(): boolean {
    return now() - (this.#askedAtMs ?? -Infinity) < STARTING_MS;
  }

  /** When the track last brought media, or else when it was taken. A segment that the origin lacks is no media. */
  get mediaAtMs(): number {
    return this.#mediaAtMs;
  }

  askForSegments(): void {
    this.#askedAtMs ??= now();
    this.#advance();
  }

  play(block: Block): void {
    if (block.payload.length > 0 && !block.chunk?.bundle?.gap) this.#mediaAtMs = now();
    if (!this.#cold) return this.#pass([block]);
    this.#cold.start.add(block);
    this.#advance();
  }

  /**
   * Fetches segments before those that the cold start brought, and returns false if none could be had just now. An MPD lists
   * a track before the edge takes it, so a DASH player may ask for any of them.
   */
  reachBack(segments: number): boolean {
    const before = this.#earliest;
    if (now() < this.#refusesUntilMs) return false;
    if (this.#reaching || !before) return true;
    const { signal } = (this.#reaching = new AbortController());
    void this.#fetchEarlier(this.#track, { before, segments }, signal).then((blocks) => {
      if (signal.aborted) return;
      [this.#earliest, this.#reaching] = [blocks[0] ?? before, undefined];
      if (blocks.length === 0) this.#refusesUntilMs = now() + REFUSING_MS;
      this.#sink.guard(() => this.#sink.playEarlier(blocks));
    });
    return true;
  }

  /**
   * Takes a gap. A cold start begins again after it, since a cloud pod can supply all that came before. If it was
   * fetching, it ends instead: the fetch may have filled the link and so caused the gap, and the next one would too.
   * Once a segment is announced, the fetch goes on, because players have been promised that segment.
   */
  lose(): void {
    if (!this.#cold) {
      this.#give(this.#rebuffering.release());
      return this.#sink.lose();
    }
    if (this.#cold.start.hasReleased) return;
    if (this.#cold.start.isFetching) this.#endCold();
    else this.#beginCold();
  }

  close(): void {
    this.#endCold();
    this.#reaching?.abort();
    this.#reaching = undefined;
  }

  #pass(blocks: readonly Block[], announces?: boolean): void {
    this.#give(this.#rebuffering.pass(blocks), announces);
  }

  #give(blocks: readonly Block[], announces?: boolean): void {
    if (blocks.length === 0) return;
    this.#earliest ??= blocks.find(beginsSegment);
    this.#sink.play(blocks, announces);
  }

  #beginCold(): void {
    this.close();
    this.#cold = { start: new ColdStart(), fetching: new AbortController() };
  }

  /** Leaves a fetch of `reachBack` running. One may have begun as soon as the first segment was released. */
  #endCold(): void {
    this.#cold?.fetching.abort();
    this.#cold = undefined;
  }

  #advance(): void {
    if (!this.#cold) return;
    const { start, fetching } = this.#cold;
    if (this.#askedAtMs !== undefined) start.ask(this.#askedAtMs);
    start.continueAt(this.#sink.nextSegment());
    if (start.isDone(now())) {
      this.#endCold();
      this.#pass(start.unreleased(start.blocks));
      return this.#sink.onStarted(start.blocks);
    }
    const request = start.takeRequest(now());
    if (!request) return;
    const onProgress = (blocks: readonly Block[]): void => {
      if (fetching.signal.aborted) return;
      this.#sink.guard(() => {
        const isFirst = !start.hasReleased;
        const released = start.release(blocks, now());
        if (released.length > 0) this.#pass(released, isFirst);
      });
    };
    void this.#fetchEarlier(this.#track, request, fetching.signal, onProgress).then((blocks) => {
      if (fetching.signal.aborted) return;
      this.#sink.guard(() => {
        start.onEarlier(blocks, now());
        this.#advance();
      });
    });
  }
}
