import type { Random } from "../../../../common/base/random.ts";
import { lowestBit, type Bitmap } from "./bitmap.ts";
import type { Outlink } from "./outlink.ts";

/** How many of the earliest pieces that a receiver lacks are compared for rarity. */
const CANDIDATES = 32;
/** An angel is offered only pieces that at most this part of the sender's receivers have. */
const RARE_PART = 0.25;

/**
 * Chooses the piece to offer on a link. The swarm works through a version in order, and takes the rarest piece only
 * among the next few. Searches are thus short, disks are written nearly in order, and later pieces stay rare for angels.
 */
export class PiecePicker {
  readonly #held: Bitmap;
  readonly #random: Random;
  /** The links that have a grant. */
  #links: readonly Outlink[] = [];
  /** No earlier word has a new piece. */
  #firstNewWord = 0;
  #angels: readonly Outlink[] = [];

  constructor(held: Bitmap, random: Random) {
    this.#held = held;
    this.#random = random;
  }

  setLinks(links: readonly Outlink[]): void {
    this.#links = links;
    this.#angels = links.filter(({ isToAngel }) => isToAngel);
    this.#firstNewWord = 0;
  }

  /** Notes that a piece may be new again. */
  reconsider(piece: number): void {
    this.#firstNewWord = Math.min(this.#firstNewWord, piece >>> 5);
  }

  /** The earliest new piece: one that no receiver has or has been offered. */
  firstNew(): number | undefined {
    for (; this.#firstNewWord < this.#held.wordCount; this.#firstNewWord++) {
      let bits = this.#held.word(this.#firstNewWord);
      for (const link of this.#links) bits &= ~link.unwanted.word(this.#firstNewWord);
      if (bits !== 0) return 32 * this.#firstNewWord + lowestBit(bits);
    }
    return undefined;
  }

  /** Whether a link's receiver wants at least `count` of the pieces before this one, in its share or not. */
  wantsBefore(link: Outlink, piece: number, count: number): boolean {
    let wanted = 0;
    for (let word = link.firstWantedWord; word <= piece >>> 5 && wanted < count; word++) {
      let bits = link.wantedIn(word);
      if (bits === 0 && word === link.firstWantedWord) link.firstWantedWord++;
      if (word === piece >>> 5) bits &= ~(-1 << piece);
      for (; bits !== 0; bits &= bits - 1) wanted++;
    }
    return wanted >= count;
  }

  /** `previous` is the batch's last piece so far. An edge is offered the one after it, since it stores a run with one write. */
  pick(link: Outlink, previous?: number): number | undefined {
    if (link.isToAngel) return this.#latestRare(link);
    const isUseful = (piece: number): boolean => (this.#usefulIn(link, piece >>> 5) & (1 << piece)) !== 0;
    return previous !== undefined && isUseful(previous + 1) ? previous + 1 : this.#earlyRarest(link);
  }

  #earlyRarest(link: Outlink): number | undefined {
    const endWord = Math.min(this.#held.wordCount, Math.ceil(link.described / 32));
    let best: number | undefined;
    let leastScore = Infinity;
    let candidates = 0;
    for (let word = link.firstWord; word < endWord && candidates < CANDIDATES; word++) {
      let bits = this.#usefulIn(link, word);
      if (bits === 0 && candidates === 0) link.firstWord = word + 1;
      for (; bits !== 0; bits &= bits - 1, candidates++) {
        const piece = 32 * word + lowestBit(bits);
        // Ties are broken at random, so that a receiver's senders seldom offer it the same piece.
        const score = (this.#isWithAngel(piece) ? this.#links.length : this.#holdersOf(piece)) + this.#random();
        if (score < leastScore) [best, leastScore] = [piece, score];
      }
    }
    return best;
  }

  #latestRare(link: Outlink): number | undefined {
    link.lastWord = Math.min(link.lastWord, this.#held.wordCount - 1);
    for (; link.lastWord >= 0; link.lastWord--) {
      for (let bits = this.#usefulIn(link, link.lastWord); bits !== 0;) {
        const bit = 31 - Math.clz32(bits);
        const piece = 32 * link.lastWord + bit;
        if (this.#holdersOf(piece) <= Math.max(1, RARE_PART * this.#links.length)) return piece;
        link.unwanted.add(piece);
        bits &= ~(1 << bit);
      }
    }
    return undefined;
  }

  #usefulIn(link: Outlink, word: number): number {
    return this.#held.word(word) & link.wantedIn(word) & (link.grant?.share ?? 0);
  }

  /** An angel is about to offer such a piece to every edge, and pays for its download only if all of them take it. */
  #isWithAngel(piece: number): boolean {
    return this.#angels.some(({ unwanted }) => unwanted.has(piece));
  }

  #holdersOf(piece: number): number {
    let holders = 0;
    for (const link of this.#links) if (link.unwanted.has(piece) && !link.isToAngel) holders++;
    return holders;
  }
}
