import type { Block } from "../../../proto/generated/halocast/v1/block.ts";

export const MAX_VIEWERS = 2000;
/** A viewer may fall this far behind, beyond what its socket holds, before it is dropped. */
const BACKLOG_MS = 10_000;
const BACKLOG_BYTES = { least: 2 ** 19, most: 64 * 2 ** 20 };
/** With keyframes further apart than this, a new viewer waits for the next one. */
const MAX_REPLAY_BYTES = 16 * 2 ** 20;
/** After a pause this long, what came before it is not live. */
const STALE_MS = 5000;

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

  get viewers(): number {
    return this.#viewers.size;
  }

  /** The viewer starts with the next block, since only that shows whether the latest keyframe is of a living stream. */
  add(viewer: Viewer): void {
    this.#viewers.set(viewer, undefined);
  }

  remove(viewer: Viewer): void {
    this.#viewers.delete(viewer);
  }

  play({ epoch, segment, piece, entryPoint, payload }: Block, bitrateBps: number, nowMs: number): void {
    const followsBreak = !piece && segment === 0;
    if (followsBreak || nowMs - this.#playedAtMs > STALE_MS) this.#replay = undefined;
    this.#playedAtMs = nowMs;
    if (epoch !== this.#epoch) {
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

    const limitBytes = Math.min(BACKLOG_BYTES.most, Math.max(BACKLOG_BYTES.least, (bitrateBps * BACKLOG_MS) / 8000));
    for (const [viewer, headStartBytes] of this.#viewers) {
      if (headStartBytes === undefined) this.#start(viewer);
      else if (viewer.backlogBytes <= limitBytes + headStartBytes) viewer.write(payload);
      else this.#drop(viewer);
    }
  }

  /** A new viewer should not start on a picture with a hole in it. */
  lose(): void {
    this.#replay = undefined;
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
