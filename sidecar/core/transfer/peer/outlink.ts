import type { LinkGrant, ReceiverMessage } from "../../../../proto/generated/halocast/v1/transfer.ts";
import { Queue } from "../../../../common/base/queue.ts";
import type { Caller } from "../../../../common/model/credential.ts";
import { PIECE_BYTES } from "../../../../common/model/file-limits.ts";
import { MAX_PIECES, MAX_WINDOW, PAGE_BATCH } from "../limits.ts";
import { Bitmap } from "./bitmap.ts";

const LEAST_WINDOW = 2;
const FIRST_WINDOW = 8;
/**
 * A piece that takes this much longer than the link's quickest has waited in a queue, so the window shrinks. It is more
 * than an allowance's burst, which stays queued in a link that is no faster than the allowance.
 */
const QUEUEING_MS = 250;
/** The pieces that queue in a downlink that is just full, since those of several senders arrive together. */
const DOWNLINK_PIECES = 3;
/** The most by which two machines' clocks are taken to differ in rate. The least delay rises by this much of the time. */
const CLOCK_DRIFT = 0.0002;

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
  /** How long the latest piece waited in queues, and when that was heard. */
  readonly queueing = { ms: 0, atMs: -Infinity };
  readonly #sentAtMs = new Queue<number>();
  #window = FIRST_WINDOW;
  /** The least one-way delay, which includes the difference between the two clocks. */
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

  /** Since when the receiver has owed an answer or an acknowledgement, and acknowledged nothing. */
  get owedSinceMs(): number {
    const oldestMs = Math.min(this.offers.peek()?.atMs ?? Infinity, this.#sentAtMs.peek() ?? Infinity);
    return Math.max(oldestMs, this.queueing.atMs);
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
  allows(message: ReceiverMessage): boolean {
    const { unwanted, described, taken, wanted, answers, arrived, arrivedAtMs, pageCount } = message;
    const isPiece = (piece: number): boolean => piece < MAX_PIECES;
    return (
      (!unwanted || 32 * (unwanted.firstWord + unwanted.fullWords + unwanted.words.length) <= MAX_PIECES) &&
      described <= MAX_PIECES &&
      taken.every(isPiece) &&
      wanted.every(isPiece) &&
      answers.length <= this.offers.length &&
      arrived <= this.#sentAtMs.length &&
      (arrived === 0 || Math.abs(arrivedAtMs) <= Number.MAX_SAFE_INTEGER) &&
      pageCount <= PAGE_BATCH
    );
  }

  onSent(nowMs: number): void {
    this.queued--;
    this.sentPieces++;
    this.#sentAtMs.push(nowMs);
  }

  /**
   * Takes the acknowledgement of some pieces, and returns whether they were delayed. As in LEDBAT, one-way delay shrinks
   * the window, so a slow path holds few pieces, and builds little queue in front of a live stream. A round trip would
   * include the acknowledgement's wait behind the receiver's own pieces, and starve a receiver with little upload.
   */
  onArrived({ arrived, arrivedAtMs }: ReceiverMessage, uplinkQueueMs: number, nowMs: number): boolean {
    const wasFull = this.outstanding >= this.#window / 2;
    let delayMs = 0;
    for (let count = 0; count < arrived; count++) delayMs = arrivedAtMs - (this.#sentAtMs.shift() ?? nowMs);
    this.#leastDelayMs = Math.min(this.#leastDelayMs + CLOCK_DRIFT * (nowMs - this.queueing.atMs), delayMs);
    const downlinkMs = this.grant?.downloadBps ? (DOWNLINK_PIECES * 8000 * PIECE_BYTES) / this.grant.downloadBps : 0;
    this.queueing.ms = delayMs - this.#leastDelayMs - downlinkMs;
    this.queueing.atMs = nowMs;
    const isDelayed = this.queueing.ms > QUEUEING_MS + uplinkQueueMs;
    if (isDelayed) this.#window = Math.max(LEAST_WINDOW, this.#window - arrived / 2);
    else if (wasFull) this.#window = Math.min(MAX_WINDOW, this.#window + arrived / 2);
    return isDelayed;
  }
}
