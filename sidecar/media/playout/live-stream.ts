import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { PeerConfig } from "../../../proto/generated/halocast/v1/session.ts";

export const MAX_VIEWERS = 2000;
/** A viewer that takes nothing for this long is cut off. On a slow stream the limit is as long as these bytes last. */
const STALL = { ms: 10_000, bytes: 2 ** 19 };
/** A viewer is cut off when it is this much further behind than the edge itself can have put it. */
const LAG_MS = 10_000;
/** A viewer counts as far behind when its next bytes have waited this long. */
const FAR_BEHIND_MS = 5000;
/** The most lag that pauses in the stream excuse. It bounds the memory that a slow viewer holds. */
const MAX_EXCUSED_MS = 120_000;
/** A pause excuses lag for this long, which is the time within which its burst follows. */
const PAUSE_REMEMBERED_MS = 10_000;
/** Reviews that are further apart than this show that the edge was not running. That time is not held against a viewer. */
const MAX_REVIEW_GAP_MS = 1000;
/** The least that a viewer is given at a time, so that its socket reports a drain. The usual batch is one second. */
const MIN_BATCH_BYTES = 64 * 1024;
/** The most that is kept since the last keyframe. Beyond this, a new viewer waits for the next keyframe. */
const MAX_REPLAY_BYTES = 16 * 2 ** 20;
/** After a pause this long, what came before it is not live. */
const STALE_MS = 5000;
/**
 * The limits for gathering blocks into one write for a large audience, since a write costs much the same whatever its
 * size. Blocks wait for up to `mostMs`, and are copied into one buffer unless they are a burst of over `mostBytes`.
 */
const GATHERING = { fromViewers: 32, msAViewer: 0.5, mostMs: 100, mostBytes: 2 ** 19 };

/** Whether a block belongs to the continuous stream. Of an HLS origin, only the best variant does, if in the clear. */
export function isInStream({ chunk }: Block): boolean {
  return chunk?.inStream ?? true;
}

export interface Viewer {
  /** The bytes that the viewer has been given and has not taken yet. */
  readonly backlogBytes: number;
  write(bytes: Uint8Array): void;
  drop(): void;
}

/** A node in the stream's linked list. Only viewers and the replay refer to older nodes, so the rest are collected. */
interface StreamNode {
  readonly bytes: Uint8Array;
  /** When the bytes were played, in running time. */
  readonly atMs: number;
  next?: StreamNode;
}

/** Where a viewer is in the stream. */
interface ViewerPosition {
  /** The last node that the viewer was given. Absent while the viewer waits to start. */
  given: StreamNode | undefined;
  /** The tables that the viewer must be given before the next node. */
  tables: Uint8Array | undefined;
  /** When the viewer last had room for more, in running time. */
  tookAtMs: number;
  /** How far behind the viewer may be because of a pause in the stream, or because it started on an old keyframe. */
  excusedMs: number;
  isScheduled: boolean;
}

/**
 * The continuous transport stream, `/live.ts`. A viewer starts on the tables and the latest keyframe. All viewers read
 * one linked list, each at its own pace, so slow ones together hold no more memory than the slowest.
 *
 * An edge that has waited for a block plays up to the channel's latency at once, and a player that reads at the
 * stream's own rate then stays that far behind for good. So a backlog alone never cuts a viewer off: see `review`.
 */
export class LiveStream<V extends Viewer = Viewer> {
  readonly #schedule: (viewer: V, feed: () => void) => void;
  readonly #viewers = new Map<V, ViewerPosition>();
  #newest: StreamNode = { bytes: new Uint8Array(), atMs: 0 };
  /** Where a new viewer starts: with the tables, and then the node after `before`. */
  #replay: { tables: Uint8Array; before: StreamNode; bytes: number } | undefined;
  #epoch: number | undefined;
  /** Whether the source has changed and no keyframe has come since. Nothing is passed on meanwhile. */
  #awaitsKeyframe = true;
  #playedAtMs: number | undefined;
  #gathered: Uint8Array[] = [];
  #dueAtMs = Infinity;
  #batchBytes = MIN_BATCH_BYTES;
  /** Running time: a clock that `review` advances, and that stands still while the edge's process does. */
  #runningMs = 0;
  #reviewedAtMs = Infinity;
  /** The longest recent pause between blocks, and when it ended, in running time. */
  #pause = { ms: 0, endedAtMs: 0 };

  /** `schedule` calls `feed`, which writes to the viewer, when there is time for that. */
  constructor(schedule = (_viewer: V, feed: () => void): void => feed()) {
    this.#schedule = schedule;
  }

  get viewers(): number {
    return this.#viewers.size;
  }

  /** The number of viewers that are seconds behind what the edge has played, whatever the cause. */
  get farBehind(): number {
    return [...this.#viewers.values()].filter((position) => this.#lagMs(position) >= FAR_BEHIND_MS).length;
  }

  get hasKeyframe(): boolean {
    return this.#replay !== undefined;
  }

  /** When `flush` must be called, if no block comes first. */
  get dueAtMs(): number {
    return this.#dueAtMs;
  }

  /** Adds a viewer. It starts with the next block, since only that shows that the latest keyframe is still live. */
  add(viewer: V): void {
    this.#viewers.set(viewer, { given: undefined, tables: undefined, tookAtMs: 0, excusedMs: 0, isScheduled: false });
  }

  remove(viewer: V): void {
    this.#viewers.delete(viewer);
  }

  /** Offers a viewer more. Must be called when the viewer has taken all that it was given. */
  drained(viewer: V): void {
    const position = this.#viewers.get(viewer);
    if (position) this.#offer(viewer, position);
  }

  play({ epoch, segment, chunk, entryPoint, payload }: Block, nowMs: number): void {
    const pauseMs = nowMs - (this.#playedAtMs ?? nowMs);
    this.#playedAtMs = nowMs;
    this.#notePause(pauseMs);
    const followsBreak = !chunk && segment === 0;
    if (followsBreak || pauseMs > STALE_MS || epoch !== this.#epoch) this.#replay = undefined;
    if (epoch !== this.#epoch) this.#awaitsKeyframe = true;
    this.#epoch = epoch;
    if (entryPoint) this.#beginReplay(entryPoint.tables);
    if (payload.length === 0 || this.#awaitsKeyframe) return;
    if (this.#replay && (this.#replay.bytes += payload.length) > MAX_REPLAY_BYTES) this.#replay = undefined;
    this.#gathered.push(payload);
    const waitMs =
      this.viewers < GATHERING.fromViewers ? 0 : Math.min(GATHERING.mostMs, this.viewers * GATHERING.msAViewer);
    this.#dueAtMs = Math.min(this.#dueAtMs, nowMs + waitMs);
    if (nowMs >= this.#dueAtMs) this.flush();
  }

  /** Offers the viewers what has been gathered. */
  flush(): void {
    if (this.#dueAtMs === Infinity) return;
    this.#dueAtMs = Infinity;
    this.#appendGathered();
    for (const [viewer, position] of this.#viewers) {
      if (!position.given) this.#start(position);
      this.#offer(viewer, position);
    }
  }

  /** Notes a lost block. New viewers then wait for the next keyframe, so as not to start on a picture with a hole. */
  lose(): void {
    this.#replay = undefined;
  }

  /** Frees what is kept for new viewers. There must be no viewer. */
  clear(): void {
    this.#replay = undefined;
    this.#newest = { bytes: new Uint8Array(), atMs: this.#runningMs };
  }

  /**
   * Cuts off the viewers that have stopped reading, and those that read more slowly than the stream runs and have fallen
   * further behind than a burst could have put them. It must be called at least once a second.
   */
  review(nowMs: number, { latencyMs, bitrateBps }: Pick<PeerConfig, "latencyMs" | "bitrateBps">): void {
    const gapMs = Math.max(0, nowMs - this.#reviewedAtMs);
    const frozenMs = gapMs > MAX_REVIEW_GAP_MS ? gapMs : 0;
    this.#runningMs += Math.min(MAX_REVIEW_GAP_MS, gapMs);
    this.#reviewedAtMs = nowMs;
    this.#batchBytes = Math.max(MIN_BATCH_BYTES, bitrateBps / 8);
    const stallMs = Math.max(STALL.ms, bitrateBps > 0 ? (8000 * STALL.bytes) / bitrateBps : 0);
    for (const [viewer, position] of this.#viewers) {
      const isWaitedFor = position.given?.next !== undefined;
      // A viewer that has room is waiting for the edge, and not the edge for it.
      if (!isWaitedFor || viewer.backlogBytes === 0) position.tookAtMs = this.#runningMs;
      // A viewer that is behind plays on through a pause, but not while the edge is frozen, so those times add up.
      const excusedMs = Math.max(position.excusedMs + frozenMs, this.#recentPauseMs);
      position.excusedMs = isWaitedFor ? Math.min(MAX_EXCUSED_MS, excusedMs) : 0;
      const hasStalled = this.#runningMs - position.tookAtMs > stallMs;
      if (hasStalled || this.#lagMs(position) > LAG_MS + latencyMs + position.excusedMs) this.#drop(viewer);
    }
  }

  #lagMs({ given }: ViewerPosition): number {
    return given?.next ? this.#runningMs - given.next.atMs : 0;
  }

  get #recentPauseMs(): number {
    return this.#runningMs - this.#pause.endedAtMs <= PAUSE_REMEMBERED_MS ? this.#pause.ms : 0;
  }

  #notePause(ms: number): void {
    if (ms >= this.#recentPauseMs) this.#pause = { ms, endedAtMs: this.#runningMs };
  }

  #beginReplay(tables: Uint8Array): void {
    if (this.#awaitsKeyframe && tables.length > 0) this.#gathered.push(tables);
    this.#awaitsKeyframe = false;
    this.#appendGathered();
    this.#replay = { tables, before: this.#newest, bytes: 0 };
  }

  #appendGathered(): void {
    const gathered = this.#gathered;
    this.#gathered = [];
    const size = gathered.reduce((sum, { length }) => sum + length, 0);
    for (const bytes of gathered.length > 1 && size <= GATHERING.mostBytes ? [Buffer.concat(gathered)] : gathered) {
      const node = { bytes, atMs: this.#runningMs };
      this.#newest.next = node;
      this.#newest = node;
    }
  }

  #start(position: ViewerPosition): void {
    if (!this.#replay) return;
    position.given = this.#replay.before;
    position.tables = this.#replay.tables;
    position.tookAtMs = this.#runningMs;
    position.excusedMs = this.#lagMs(position);
  }

  #offer(viewer: V, position: ViewerPosition): void {
    if (position.isScheduled || !position.given?.next || viewer.backlogBytes >= this.#batchBytes) return;
    position.isScheduled = true;
    this.#schedule(viewer, () => this.#feed(viewer, position));
  }

  #feed(viewer: V, position: ViewerPosition): void {
    position.isScheduled = false;
    if (!this.#viewers.has(viewer)) return;
    position.tookAtMs = this.#runningMs;
    if (position.tables?.length) viewer.write(position.tables);
    position.tables = undefined;
    while (position.given?.next && viewer.backlogBytes < this.#batchBytes) {
      position.given = position.given.next;
      viewer.write(position.given.bytes);
    }
  }

  #drop(viewer: V): void {
    this.#viewers.delete(viewer);
    viewer.drop();
  }
}
