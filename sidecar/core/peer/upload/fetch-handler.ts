import type { BlockRequest } from "../../../../proto/generated/halocast/v1/block.ts";
import type { Caller } from "../../../../common/model/credential.ts";
import type { PeerContext } from "../shared/context.ts";
import type { SubscriptionAcl } from "./subscription-acl.ts";
import type { Uplink } from "./uplink.ts";

/** The say that an edge's strategy has in other peers' fetches. */
type Strategy = { pullSlotOf(id: string, sequence: number): string | undefined } & (
  | { readonly isRunning: false }
  | {
      readonly isRunning: true;
      holdRequest(id: string, sequence: number, resume: (atMs: number) => void, sourceNowMs: number): boolean;
    }
);

/** Answers other peers' fetches of single blocks, for repair or as pulls. */
export class FetchHandler {
  readonly #context: PeerContext;
  readonly #uplink: Uplink;
  readonly #acl: SubscriptionAcl;
  readonly #strategy: () => Strategy;

  constructor(context: PeerContext, uplink: Uplink, acl: SubscriptionAcl, strategy: () => Strategy) {
    this.#context = context;
    this.#uplink = uplink;
    this.#acl = acl;
    this.#strategy = strategy;
  }

  /** In a placed topology only children may fetch, and in a distributed one any edge may. */
  mayFetch(caller: Caller): boolean {
    return this.#strategy().isRunning || this.#acl.mayFetch(caller);
  }

  /** Whether a request is for a block that has yet to come, and a strategy runs that might hold it. */
  isEarly(request: BlockRequest): boolean {
    const { window } = this.#context;
    return this.#strategy().isRunning && request.epoch === window.epochAt(request.sequence) && !window.find(request);
  }

  /** Has the strategy hold an early request until its block comes. Returns false if the strategy will not. */
  hold(child: number, caller: Caller, request: BlockRequest, sourceNowMs: number): boolean {
    const strategy = this.#strategy();
    const resume = (atMs: number): void => this.answer(child, caller, request, this.#context.clock.toLocal(atMs));
    return strategy.isRunning && strategy.holdRequest(caller.id, request.sequence, resume, sourceNowMs);
  }

  answer(child: number, caller: Caller, request: BlockRequest, nowMs: number): void {
    const { contact, window } = this.#context;
    if (!this.mayFetch(caller)) return this.#context.emit({ type: "refuse", child, isDenied: true });
    const held = window.find(request);
    if (!held) return this.#context.emit({ type: "refuse", child });
    if (contact.role === "store") return this.#uplink.answerAsStore(child, caller, held, nowMs);
    const slot = this.#strategy().pullSlotOf(caller.id, request.sequence);
    if (slot) this.#uplink.answerPull(child, caller, held, nowMs, slot === "priority");
    else this.#uplink.answerIfSpare(child, caller, held, nowMs);
  }
}
