import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { ReceiverMessage } from "../../../../proto/generated/halocast/v1/transfer.ts";

/** The most words, and the most changed pieces, in one message. It then stays under the 32 KiB that a peer accepts. */
const MOST_NUMBERS = 3000;
/** How long an acknowledgement may wait for a message that leaves anyway. */
const ACK_DELAY_MS = 10;

/** A receiver's end of a link. It gathers what the sender must be told, so that one message carries much. */
export class Inlink {
  readonly id: number;
  readonly sender: Contact;
  /** The accepted pieces that have not arrived, and when each was accepted. */
  readonly owed = new Map<number, number>();
  /** When the sender last delivered something, or began to owe it. */
  progressAtMs: number;
  isHeard = false;
  /** Whether the sender has been told to make no offers. */
  isBusy = false;
  pages = 0;
  /** When the next message must leave. */
  dueAtMs = Infinity;
  #message = emptyMessage();
  /** The latest arrival among all the pieces that have been acknowledged. */
  #arrivedAtMs = 0;
  /** The pieces whose state the sender has not been told, and whether each is now taken. */
  readonly #changes = new Map<number, boolean>();

  constructor(id: number, sender: Contact, nowMs: number) {
    this.id = id;
    this.sender = sender;
    this.progressAtMs = nowMs;
  }

  /** The next message, to be added to. It leaves by the given time. */
  draft(byMs: number): ReceiverMessage {
    this.dueAtMs = Math.min(this.dueAtMs, byMs);
    return this.#message;
  }

  /**
   * Tells the sender that a piece which came at `arrivedAtMs` has been dealt with. Writes may end out of order, but the sender
   * counts pieces in the order of sending. So the time never goes back, or the sender would find a least delay that is too low.
   */
  acknowledge(arrivedAtMs: number, nowMs: number): void {
    const message = this.draft(nowMs + ACK_DELAY_MS);
    message.arrived++;
    message.arrivedAtMs = this.#arrivedAtMs = Math.max(this.#arrivedAtMs, arrivedAtMs);
  }

  note(piece: number, isTaken: boolean, byMs: number): void {
    this.#changes.set(piece, isTaken);
    this.dueAtMs = Math.min(this.dueAtMs, byMs);
  }

  /** Ends the draft. Long lists go ahead of it in messages of their own, so the sender has them before it offers more. */
  takeMessages(described: number): ReceiverMessage[] {
    const last = this.#message;
    const messages: ReceiverMessage[] = [];
    const append = (): ReceiverMessage => (messages[messages.length] = { ...emptyMessage(), isBusy: true });
    while (last.unwanted && last.unwanted.words.length > MOST_NUMBERS) {
      const { firstWord, fullWords, words } = last.unwanted;
      append().unwanted = { firstWord, fullWords, words: words.splice(0, MOST_NUMBERS) };
      last.unwanted = { firstWord: firstWord + fullWords + MOST_NUMBERS, fullWords: 0, words };
    }
    if (last.unwanted && this.#changes.size > MOST_NUMBERS)
      [append().unwanted, last.unwanted] = [last.unwanted, undefined];
    for (const [piece, isTaken] of this.#changes) {
      if (last.taken.length + last.wanted.length === MOST_NUMBERS)
        Object.assign(append(), { taken: last.taken.splice(0), wanted: last.wanted.splice(0) });
      (isTaken ? last.taken : last.wanted).push(piece);
    }
    last.described = described;
    last.isBusy = this.isBusy;
    messages.push(last);
    this.#changes.clear();
    this.#message = emptyMessage();
    this.dueAtMs = Infinity;
    return messages;
  }
}

function emptyMessage(): ReceiverMessage {
  return {
    unwanted: undefined,
    described: 0,
    taken: [],
    wanted: [],
    answers: [],
    isBusy: false,
    arrived: 0,
    arrivedAtMs: 0,
    firstPage: 0,
    pageCount: 0,
  };
}
