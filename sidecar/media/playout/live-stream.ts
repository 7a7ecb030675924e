import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { Queue } from "../../overlay/queue.ts";

export const MAX_VIEWERS = 2000;
/**
 * A viewer is dropped when it has not taken what it was given this long ago, beyond what its socket holds. This goes by
 * when bytes were played, because an edge that has waited for a block plays many seconds of the stream at once.
 */
const BACKLOG_MS = 10_000;
const BACKLOG_BYTES = { least: 2 ** 19, most: 64 * 2 ** 20 };
/** With keyframes further apart than this, a new viewer waits for the next one. */
const MAX_REPLAY_BYTES = 16 * 2 ** 20;
/** After a pause this long, what came before it is not live. */
const STALE_MS = 5000;
/** A write costs much the same whatever its size, so for a large audience blocks are gathered, for up to this long. */
const GATHERING = { fromViewers: 32, msAViewer: 0.5, mostMs: 100 };

/** Whether the block is of the continuous stream: of an HLS origin, only the best variant is, and only in the clear. */
export function isInStream({ piece }: Block): boolean {
  return piece?.inStream ?? true;
}

export interface Viewer {
  /** Bytes that it has been given and has not taken yet. */
  readonly backlogBytes: number;
  write(bytes: Uint8Array): void;
  drop(): void;
}

/**
 * The continuous transport stream. A viewer starts on the tables and the latest keyframe, and all viewers share the
 * same buffers, so a slow one holds no more memory than the slowest.
 */
export class LiveStream {
  /** Each viewer, with the bytes that it was given on joining; absent while it waits to start. */
  readonly #viewers = new Map<Viewer, number | undefined>();
  #replay: Uint8Array[] | undefined;
  #replayBytes = 0;
  #epoch: number | undefined;
  #playedAtMs = 0;
  #gathered: Uint8Array[] = [];
  #dueAtMs = Infinity;
  /** The blocks that were played within `BACKLOG_MS`, the oldest first, and their bytes in all. */
  readonly #recent = new Queue<{ atMs: number; bytes: number }>();
  #recentBytes = 0;

  get viewers(): number {
    return this.#viewers.size;
  }

  get hasKeyframe(): boolean {
    return this.#replay !== undefined;
  }

  /** When `flush` must be called, if no block comes first. */
  get dueAtMs(): number {
    return this.#dueAtMs;
  }

  /** The viewer starts with the next block, since only that shows whether the latest keyframe is of a living stream. */
  add(viewer: Viewer): void {
    this.#viewers.set(viewer, undefined);
  }

  remove(viewer: Viewer): void {
    this.#viewers.delete(viewer);
  }

  play({ epoch, segment, piece, entryPoint, payload }: Block, nowMs: number): void {
    const followsBreak = !piece && segment === 0;
    if (followsBreak || nowMs - this.#playedAtMs > STALE_MS) this.#replay = undefined;
    this.#playedAtMs = nowMs;
    if (epoch !== this.#epoch) {
      this.flush();
      this.#epoch = epoch;
      this.#replay = undefined;
      for (const viewer of this.#viewers.keys()) this.#viewers.set(viewer, undefined);
    }
    if (entryPoint) {
      this.#replay = entryPoint.tables.length > 0 ? [entryPoint.tables] : [];
      this.#replayBytes = 0;
    }
    if (payload.length === 0) return;
    this.#replay?.push(payload);
    this.#replayBytes += payload.length;
    if (this.#replayBytes > MAX_REPLAY_BYTES) this.#replay = undefined;
    this.#noteRecent(payload.length, nowMs);
    this.#gathered.push(payload);
    const waitMs =
      this.viewers < GATHERING.fromViewers ? 0 : Math.min(GATHERING.mostMs, this.viewers * GATHERING.msAViewer);
    this.#dueAtMs = Math.min(this.#dueAtMs, nowMs + waitMs);
    if (nowMs >= this.#dueAtMs) this.flush();
  }

  /** Writes what has been gathered. */
  flush(): void {
    const [first, second] = this.#gathered;
    if (!first) return;
    const bytes = second ? Buffer.concat(this.#gathered) : first;
    this.#gathered = [];
    this.#dueAtMs = Infinity;
    const limitBytes = Math.min(BACKLOG_BYTES.most, Math.max(BACKLOG_BYTES.least, this.#recentBytes));
    for (const [viewer, headStartBytes] of this.#viewers) {
      if (headStartBytes === undefined) this.#start(viewer);
      else if (viewer.backlogBytes <= limitBytes + headStartBytes) viewer.write(bytes);
      else this.#drop(viewer);
    }
  }

  /** A new viewer should not start on a picture with a hole in it. */
  lose(): void {
    this.#replay = undefined;
  }

  #noteRecent(bytes: number, nowMs: number): void {
    this.#recent.push({ atMs: nowMs, bytes });
    this.#recentBytes += bytes;
    for (let oldest = this.#recent.peek(); oldest && oldest.atMs < nowMs - BACKLOG_MS; oldest = this.#recent.peek()) {
      this.#recent.shift();
      this.#recentBytes -= oldest.bytes;
    }
  }

  #start(viewer: Viewer): void {
    if (!this.#replay) return;
    this.#viewers.set(viewer, this.#replayBytes);
    for (const bytes of this.#replay) viewer.write(bytes);
  }

  #drop(viewer: Viewer): void {
    this.#viewers.delete(viewer);
    viewer.drop();
  }
}
