import { status, type ServerWritableStream } from "@grpc/grpc-js";
import { EventEmitter, once } from "node:events";
import { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { Signal_Kind, type Bid, type Signal } from "../../../proto/generated/halocast/v1/nat.ts";
import { TokenBuckets } from "../../../common/base/token-bucket.ts";
import type { Auctioneer } from "./relay-auction.ts";
import { callerOf } from "../../grpc/authoriser.ts";
import { Refusal } from "../../../common/identity/refusal.ts";

const ANSWER_MS = 3000;
/** The rate limit on each caller's signals. */
const SIGNALS = { burst: 64, perSecond: 8 };
/** A child with this many unsent signals is not reading them. */
const MAX_BACKLOG = 64;
/** The largest record that is forwarded, which is over twice the size of any outside edge's. */
const MAX_RECORD_BYTES = 2048;
const ACCEPTED: Signal = { kind: Signal_Kind.ACCEPTED, from: "", to: "", nonce: 0, port: 0 };

/** A public edge's relay (Gozar's parent). It forwards signals, but no video, to the edges that hold its slots. */
export class Relay {
  readonly #auctioneer: Auctioneer;
  /** Invariant: the children are exactly the bidders that hold a slot in the auction. */
  readonly #children = new Map<string, ServerWritableStream<Bid, Signal>>();
  /** Emits each answer under its sender, its addressee and its nonce. */
  readonly #answers = new EventEmitter<Record<string, [Signal]>>().setMaxListeners(0);
  readonly #signals = new TokenBuckets();

  constructor(auctioneer: Auctioneer) {
    this.#auctioneer = auctioneer;
  }

  /** Handles a bid. The call stays open, and carries signals, for as long as the caller holds a slot. */
  attach(call: ServerWritableStream<Bid, Signal>): void {
    const { id } = callerOf(call);
    this.#release(id);
    const { isWon, displaced } = this.#auctioneer.bid(id, call.request.profit);
    if (displaced !== undefined) this.#release(displaced);
    if (!isWon) return void call.emit("error", new Refusal(status.RESOURCE_EXHAUSTED, "the bid is under the price"));
    this.#children.set(id, call);
    call.on("cancelled", () => this.#children.get(id) === call && this.#release(id));
    call.write(ACCEPTED);
  }

  /** Forwards a signal. For an offer, it waits for the child's answer and returns that. */
  async forward(from: string, { kind, to, nonce, port, record }: Signal): Promise<Signal> {
    if (!this.#signals.of(from).take(SIGNALS, performance.now()))
      throw new Refusal(status.RESOURCE_EXHAUSTED, "too many signals");
    const signal = { kind, from, to: "", nonce, port, record: record && isSmall(record) ? record : undefined };
    if (kind === Signal_Kind.ANSWER) {
      this.#answers.emit(`${from} ${to} ${nonce}`, signal);
      return ACCEPTED;
    }
    const child = this.#children.get(to);
    if (kind !== Signal_Kind.OFFER && kind !== Signal_Kind.CALL_ME)
      throw new Refusal(status.INVALID_ARGUMENT, "a relay does not pass that kind of signal");
    if (!child || child.writableLength > MAX_BACKLOG) throw new Refusal(status.NOT_FOUND, "that peer is not attached");
    child.write(signal);
    if (kind === Signal_Kind.CALL_ME) return ACCEPTED;
    const answered = once(this.#answers, `${to} ${from} ${nonce}`, { signal: AbortSignal.timeout(ANSWER_MS) });
    const [answer] = (await answered.catch(() => [])) as [Signal?];
    if (!answer) throw new Refusal(status.DEADLINE_EXCEEDED, "that peer did not answer");
    return answer;
  }

  close(): void {
    for (const id of this.#children.keys()) this.#release(id);
  }

  #release(id: string): void {
    this.#children.get(id)?.end();
    this.#children.delete(id);
    this.#auctioneer.release(id);
  }
}

function isSmall(record: Contact): boolean {
  return Contact.encode(record).finish().length <= MAX_RECORD_BYTES;
}
