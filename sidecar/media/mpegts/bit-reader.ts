/** Reads the bit fields of a codec's header. Past the end it gives ones, so a damaged header cannot keep it looping. */
export class BitReader {
  position = 0;
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  get hasOverrun(): boolean {
    return this.position > 8 * this.#bytes.length;
  }

  read(count: number): number {
    let value = 0;
    for (const end = this.position + count; this.position < end; this.position++)
      value = 2 * value + (((this.#bytes[this.position >> 3] ?? 0xff) >> (7 - (this.position & 7))) & 1);
    return value;
  }

  /** Reads an unsigned Exp-Golomb number. */
  golomb(): number {
    let zeros = 0;
    while (zeros < 32 && this.read(1) === 0) zeros++;
    return 2 ** zeros - 1 + this.read(zeros);
  }

  skipGolombs(count: number): void {
    for (let index = 0; index < count; index++) this.golomb();
  }
}
