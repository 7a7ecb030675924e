/** A set of small whole numbers, at one bit each. Bit 0 is the lowest of the first byte. */
export class Bits {
  #bytes: Buffer;

  constructor(base64 = "") {
    this.#bytes = Buffer.from(base64, "base64");
  }

  get isEmpty(): boolean {
    return this.#bytes.every((byte) => byte === 0);
  }

  has(bit: number): boolean {
    return ((this.#bytes[bit >> 3] ?? 0) & (1 << (bit & 7))) !== 0;
  }

  /** Whether the set has every number from `from` up to, but not including, `to`. */
  hasAll(from: number, to: number): boolean {
    for (let bit = from; bit < to; bit += (bit & 7) === 0 && this.#bytes[bit >> 3] === 0xff ? 8 : 1)
      if (!this.has(bit)) return false;
    return true;
  }

  add(bit: number): void {
    const at = bit >> 3;
    if (at >= this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], at + 1 + (at >> 3));
    this.#bytes[at] = (this.#bytes[at] ?? 0) | (1 << (bit & 7));
  }

  delete(bit: number): void {
    if (this.has(bit)) this.#bytes[bit >> 3] = (this.#bytes[bit >> 3] ?? 0) ^ (1 << (bit & 7));
  }

  copy(): Bits {
    return new Bits(this.toJSON());
  }

  toJSON(): string {
    return this.#bytes.toString("base64");
  }
}
