import type { PieceSet } from "../../../../proto/generated/halocast/v1/transfer.ts";

/** A set of piece numbers, which grows as needed. Words are signed, so that they stay small integers. */
export class Bitmap {
  #words = new Int32Array(8);
  #size = 0;
  #wordCount = 0;

  get size(): number {
    return this.#size;
  }

  /** Every word from this one on is empty. */
  get wordCount(): number {
    return this.#wordCount;
  }

  word(index: number): number {
    return index < this.#wordCount ? (this.#words[index] ?? 0) : 0;
  }

  has(piece: number): boolean {
    return (this.word(piece >>> 5) & (1 << piece)) !== 0;
  }

  /** Returns whether the set has changed. */
  add(piece: number): boolean {
    if (this.has(piece)) return false;
    this.#reach((piece >>> 5) + 1);
    this.#words[piece >>> 5] = this.word(piece >>> 5) | (1 << piece);
    this.#size++;
    return true;
  }

  /** Returns whether the set has changed. */
  delete(piece: number): boolean {
    if (!this.has(piece)) return false;
    this.#words[piece >>> 5] = this.word(piece >>> 5) & ~(1 << piece);
    this.#size--;
    return true;
  }

  /** Adds the pieces of a message. */
  addAll({ firstWord, fullWords, words }: PieceSet): void {
    this.#reach(firstWord + fullWords + words.length);
    for (let offset = 0; offset < fullWords + words.length; offset++) {
      const old = this.word(firstWord + offset);
      const added = (offset < fullWords ? -1 : (words[offset - fullWords] ?? 0)) & ~old;
      this.#words[firstWord + offset] = old | added;
      this.#size += bitsIn(added);
    }
  }

  /** This set and some further pieces, as a message. */
  toPieceSet(further: Iterable<number> = []): PieceSet {
    let fullWords = 0;
    while (this.word(fullWords) === -1) fullWords++;
    const words = Array.from(this.#words.subarray(fullWords, this.#wordCount), (word) => word >>> 0);
    for (const piece of further) {
      const index = (piece >>> 5) - fullWords;
      while (words.length <= index) words.push(0);
      if (index >= 0) words[index] = ((words[index] ?? 0) | (1 << piece)) >>> 0;
    }
    return { firstWord: 0, fullWords, words };
  }

  #reach(wordCount: number): void {
    this.#wordCount = Math.max(this.#wordCount, wordCount);
    if (wordCount <= this.#words.length) return;
    const words = new Int32Array(Math.max(wordCount, Math.ceil(1.5 * this.#words.length)));
    words.set(this.#words);
    this.#words = words;
  }
}

/** The position of the lowest set bit of a word that is not 0. */
export function lowestBit(word: number): number {
  return 31 - Math.clz32(word & -word);
}

function bitsIn(word: number): number {
  if (word === -1) return 32;
  let count = 0;
  for (let left = word | 0; left !== 0; left &= left - 1) count++;
  return count;
}
