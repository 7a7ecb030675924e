/** The pictures that are held back. H.264 and HEVC reorder at most 16, so twice that shows a deeper reordering early. */
const LOOKAHEAD = 32;

/**
 * Gives pictures in decoding order the decoding times that MPEG-TS needs, as the demuxer reports only presentation
 * times. The decoding times are the presentation times in rising order, delayed by as many pictures as are reordered.
 */
export class DecodeTimes<Picture extends { readonly pts: number }> {
  readonly #waiting: Picture[] = [];
  /** The presentation times that no picture has taken as its decoding time yet, in rising order. */
  readonly #unused: number[] = [];
  /** The most pictures that were decoded before one and are shown after it, and how much of that delay is in effect. */
  #depth = 0;
  #delay = 0;
  #lastDts: number | undefined;

  /** Returns the pictures whose decoding time is now known. */
  push(picture: Picture): (Picture & { dts: number })[] {
    this.#depth = Math.max(this.#depth, this.#waiting.filter(({ pts }) => pts > picture.pts).length);
    this.#waiting.push(picture);
    this.#unused.splice(this.#unused.findLastIndex((pts) => pts <= picture.pts) + 1, 0, picture.pts);
    return this.#release(this.#waiting.length - LOOKAHEAD);
  }

  flush(): (Picture & { dts: number })[] {
    return this.#release(this.#waiting.length);
  }

  #release(count: number): (Picture & { dts: number })[] {
    return this.#waiting.splice(0, count).map((picture) => {
      this.#lastDts = Math.min(picture.pts, this.#nextDts());
      return { ...picture, dts: this.#lastDts };
    });
  }

  /** The next decoding time. To add a picture of delay, a time is made up that lies before the next unused one. */
  #nextDts(): number {
    const [next = 0, afterNext = next] = this.#unused;
    const missing = this.#depth - this.#delay;
    if (missing === 0) return this.#unused.shift() ?? next;
    this.#delay++;
    const last = this.#lastDts ?? next - (missing + 1) * (afterNext - next);
    return Math.round(last + (next - last) / (missing + 1));
  }
}
