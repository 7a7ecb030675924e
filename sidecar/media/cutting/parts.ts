/** Players stay three parts behind, and make two requests for each. This holds a third of a second at any usual frame rate. */
const USUAL_TARGET_MS = 340;
/** Only a segment's last part may be shorter than this share of the target (RFC 8216bis, 4.4.4.9). */
export const LEAST_SHARE = 0.85;

/** A target that whole frames can meet, or 0 if the frames are too far apart for parts to be of use. */
export function partTargetFor(frameMs: number, segmentTargetMs: number): number {
  if (frameMs <= 0) return 0;
  const fits = Math.floor(USUAL_TARGET_MS / frameMs) * frameMs >= LEAST_SHARE * USUAL_TARGET_MS;
  const targetMs = fits ? USUAL_TARGET_MS : Math.ceil(Math.ceil(USUAL_TARGET_MS / frameMs) * frameMs);
  return targetMs <= segmentTargetMs / 2 ? targetMs : 0;
}

/** Divides one segment into the parts of low-latency HLS. */
export class Parts {
  readonly targetMs: number;
  #index = 0;
  #beganAtMs = 0;

  constructor(targetMs: number) {
    this.targetMs = targetMs;
  }

  get index(): number {
    return this.#index;
  }

  /** Whether the part must end before a frame at this time in the segment. */
  isFull(atMs: number, frameMs: number): boolean {
    const durationMs = atMs - this.#beganAtMs;
    return this.targetMs > 0 && durationMs >= LEAST_SHARE * this.targetMs && durationMs + frameMs > this.targetMs;
  }

  /** Returns the duration to report. */
  close(atMs: number): number {
    const durationMs = Math.round(atMs) - Math.round(this.#beganAtMs);
    this.#index++;
    this.#beganAtMs = atMs;
    return Math.min(this.targetMs, Math.max(1, durationMs));
  }
}
