import type { LinkGrant, ReceiverMessage } from "../../../../proto/generated/halocast/v1/transfer.ts";
import { Queue } from "../../../../common/base/queue.ts";
import type { Caller } from "../../../../common/model/credential.ts";
import { MAX_PIECES, MAX_WINDOW, PAGE_BATCH } from "../limits.ts";
import { Bitmap } from "./bitmap.ts";

const LEAST_WINDOW = 2;
const FIRST_WINDOW = 4;
/**
 * A piece that takes this much longer than the link's quickest has waited in a queue, so the window shrinks. It is more
 * than an allowance's burst, which stays queued in a link that is no faster than the allowance.
 */
const QUEUEING_MS = 250;

/** A sender's end of a link: what the receiver wants, and what is on its way. */
export class Outlink {
  readonly id: number;
  readonly peer: Pick<Caller, "id" | "key">;
  /** A link without a grant is offered nothing more, and is closed soon. */
  grant: LinkGrant | undefined;
  ungrantedAtMs: number;
  /** The pieces that the receiver has, has refused, or has been offered. */
  unwanted = new Bitmap();
  described = 0;
  isBusy = false;
  /** The sender has no piece for this link in any word outside these. They only save searching. */
  firstWord = 0;
  lastWord = Infinity;
  /** The receiver wants no piece in any earlier word. */
  firstWantedWord = 0;
  readonly offers = new Queue<{ piece: number; atMs: number }>();
  /** The accepted pieces that wait for the uplink. */
  queued = 0;
  sentPieces = 0;
  toldPages = 0;
  /** The pages from `nextPage` up to `endPage` are asked for and not yet sent. */
  nextPage = 0;
  endPage = 0;
  /** The source's new pieces on this link, divided by the receiver's upload. */
  turn = 0;
  readonly #sentAtMs = new Queue<number>();
  #window = FIRST_WINDOW;
  #leastDelayMs = Infinity;

  constructor(id: number, peer: Outlink["peer"], nowMs: number) {
    this.id = id;
    this.peer = peer;
    this.ungrantedAtMs = nowMs;
  }

  get isToAngel(): boolean {
    return this.grant?.receiver?.role === "angel";
  }

  get outstanding(): number {
    return this.offers.length + this.queued + this.#sentAtMs.length;
  }

  /** How many more pieces may be offered now. */
  get room(): number {
    return this.grant && !this.isBusy ? Math.floor(this.#window) - this.outstanding : 0;
  }

  /** Since when the receiver has owed an answer or an acknowledgement. */
  get owedSinceMs(): number {
    return Math.min(this.offers.peek()?.atMs ?? Infinity, this.#sentAtMs.peek() ?? Infinity);
  }

  /** The pieces of a word that the receiver can verify and wants. */
  wantedIn(word: number): number {
    const describedBits = this.described - 32 * word;
    if (describedBits <= 0) return 0;
    return ~this.unwanted.word(word) & (describedBits < 32 ? ~(-1 << describedBits) : -1);
  }

  /** Notes that the link may now be able to carry this piece. */
  reconsider(piece: number): void {
    this.firstWord = Math.min(this.firstWord, piece >>> 5);
    this.firstWantedWord = Math.min(this.firstWantedWord, piece >>> 5);
    this.lastWord = Math.max(this.lastWord, piece >>> 5);
  }

  reconsiderAll(): void {
    this.firstWord = this.firstWantedWord = 0;
    this.lastWord = Infinity;
  }

  /** Whether a message keeps to the protocol. */
  allows({ unwanted, described, taken, wanted, answers, arrived, pageCount }: ReceiverMessage): boolean {
    const isPiece = (piece: number): boolean => piece < MAX_PIECES;
    return (
      (!unwanted || 32 * (unwanted.firstWord + unwanted.fullWords + unwanted.words.length) <= MAX_PIECES) &&
      described <= MAX_PIECES &&
      taken.every(isPiece) &&
      wanted.every(isPiece) &&
      answers.length <= this.offers.length &&
      arrived <= this.#sentAtMs.length &&
      pageCount <= PAGE_BATCH
    );
  }

  onSent(nowMs: number): void {
    this.queued--;
    this.sentPieces++;
    this.#sentAtMs.push(nowMs);
  }

  /**
   * Takes an acknowledgement, and returns whether the piece was delayed. As in LEDBAT, delay shrinks the window, so a
   * link that is slower than its allowance holds few pieces, and builds little queue in front of a live stream.
   */
  onArrived(nowMs: number, slackMs: number): boolean {
    const wasFull = this.outstanding >= this.#window / 2;
    const delayMs = nowMs - (this.#sentAtMs.shift() ?? nowMs);
    this.#leastDelayMs = Math.min(this.#leastDelayMs, delayMs);
    const isDelayed = delayMs > this.#leastDelayMs + QUEUEING_MS + slackMs;
    if (isDelayed) this.#window = Math.max(LEAST_WINDOW, this.#window - 0.5);
    else if (wasFull) this.#window = Math.min(MAX_WINDOW, this.#window + 0.5);
    return isDelayed;
  }
}
