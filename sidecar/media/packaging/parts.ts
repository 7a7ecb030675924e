/**
 * The usual part target, which fits a third of a second at any usual frame rate. Each part costs two requests, and
 * players stay three parts behind.
 */
export const USUAL_TARGET_MS = 360;
/** Only a segment's last part may be shorter than this share of the target (RFC 8216bis, 4.4.4.9). */
const LEAST_SHARE = 0.85;

/** A target that whole frames can meet, or 0 if the frames are too far apart for parts to be of use. */
export function partTargetFor(frameMs: number, segmentTargetMs: number, wantedMs = USUAL_TARGET_MS): number {
  if (frameMs <= 0) return 0;
  const fits = Math.floor(wantedMs / frameMs) * frameMs >= LEAST_SHARE * wantedMs;
  const targetMs = fits ? wantedMs : Math.ceil(Math.ceil(wantedMs / frameMs) * frameMs);
  return targetMs <= segmentTargetMs / 2 ? targetMs : 0;
}

/**
 * Divides one segment into the parts of low-latency HLS. The parts are made equal, for a segment as long as the last,
 * because hls.js may skip a sliver at the end, and then fails to decode what follows.
 */
export class Parts {
  readonly targetMs: number;
  readonly #expectedMs: number;
  #index = 0;
  #beganAtMs = 0;

  constructor(targetMs: number, expectedMs: number) {
    this.#expectedMs = expectedMs;
    this.targetMs = targetMs;
  }

  get index(): number {
    return this.#index;
  }

  /** Whether the part must end before a frame at this time in the segment. */
  isFull(atMs: number, frameMs: number): boolean {
    const durationMs = atMs - this.#beganAtMs;
    if (this.targetMs === 0 || durationMs < LEAST_SHARE * this.targetMs) return false;
    const leftMs = this.#expectedMs - this.#beganAtMs;
    const shareMs = leftMs > frameMs + durationMs ? leftMs / Math.ceil(leftMs / this.targetMs) : Infinity;
    return durationMs + frameMs > this.targetMs || durationMs + frameMs / 2 >= shareMs;
  }

  /** Ends the part at this time in the segment, and returns the duration to report. */
  close(atMs: number): number {
    const durationMs = Math.round(atMs) - Math.round(this.#beganAtMs);
    this.#index++;
    this.#beganAtMs = atMs;
    return Math.min(this.targetMs, Math.max(1, durationMs));
  }
}
