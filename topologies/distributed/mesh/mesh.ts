import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { MeshMessage, MeshQuote } from "../../../proto/generated/halocast/v1/mesh.ts";
import type { HeldBlock } from "../../../common/model/block.ts";
import type { PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, StrategyContext, Strategy } from "../../contract/strategy.ts";
import { PullExchange } from "../shared/pull/exchange.ts";
import type { Resume } from "../shared/pull/held-requests.ts";
import type { DistributedTopology } from "../../contract/topology.ts";
import { Buyer } from "./buyer.ts";
import { NO_PATH_HOPS } from "./parents.ts";
import { Credit } from "./credit.ts";
import { Seller } from "./seller.ts";

const REVIEW_MS = 1000;
/** An edge with empty download slots bids again this soon; and less often the longer it has them, up to the last. */
const BIDDING_MS = { first: 100, growth: 1.25, longest: 2000 };

/** GLive (Payberah 3.3.2): edges win their parents at auction, and pull each block from whichever has it. */
class Mesh implements Strategy {
  readonly #exchange: PullExchange;
  readonly #credit: Credit;
  readonly #buyer: Buyer;
  readonly #seller: Seller;
  #reviewAtMs = -Infinity;
  #bidAtMs = -Infinity;
  #biddingMs = BIDDING_MS.first;

  constructor(context: StrategyContext) {
    this.#exchange = new PullExchange(context);
    this.#credit = new Credit(context);
    this.#buyer = new Buyer(context, this.#exchange, this.#credit);
    this.#seller = new Seller(context, {
      distance: () => this.#buyer.parents.distance,
      changed: (children) => this.#exchange.setChildren(children),
    });
  }

  get parents(): readonly PeerRecord[] {
    return this.#buyer.parents.records;
  }

  get children(): readonly PeerRecord[] {
    return this.#seller.auction.children;
  }

  get hops(): number | undefined {
    const pathHops = this.#buyer.parents.pathHops.filter((hops) => hops < NO_PATH_HOPS);
    return pathHops.length > 0 ? Math.max(...pathHops) : undefined;
  }

  /** The exchange itself asks again for a block that is overdue. */
  repairCandidates(): readonly PeerRecord[] {
    return [];
  }

  hasPullSlot(id: string): boolean {
    return this.#seller.owes(id);
  }

  holdRequest(id: string, sequence: number, resume: Resume, nowMs: number): boolean {
    return this.#exchange.hold(id, sequence, resume, nowMs);
  }

  close(nowMs: number): void {
    this.#exchange.close(nowMs);
  }

  onMessage({ from, body, records }: Received, nowMs: number): void {
    if (body.$case === "pull") this.#exchange.hear({ from, body: body.value, records }, nowMs);
    else if (body.$case === "mesh") this.#onMeshMessage({ from, body: body.value, records }, nowMs);
    else this.#exchange.hearChild(from.id, body, nowMs);
  }

  onBlock(held: HeldBlock, from: Contact, isPushed: boolean): void {
    this.#exchange.onBlock(held, from, isPushed);
  }

  onPeerLost(id: string, nowMs: number): void {
    this.#buyer.onPeerLost(id, nowMs);
    this.#seller.release(id);
  }

  onAuditResult(id: string, isFreeRider: boolean): void {
    this.#seller.auction.markFreeRider(id, isFreeRider);
  }

  advance(nowMs: number): number {
    if (nowMs >= this.#reviewAtMs) {
      this.#reviewAtMs = nowMs + REVIEW_MS;
      this.#credit.count(this.#exchange.arrivalStats.shortfall, nowMs);
      this.#buyer.review(nowMs);
      this.#seller.review(nowMs);
      if (this.#buyer.isFull) this.#biddingMs = BIDDING_MS.first;
    }
    if (this.#buyer.hasEmptySlots && nowMs >= this.#bidAtMs) {
      this.#bidAtMs = nowMs + this.#biddingMs;
      this.#biddingMs = Math.min(BIDDING_MS.longest, this.#biddingMs * BIDDING_MS.growth);
      this.#buyer.fill(nowMs);
    }
    return Math.min(
      this.#reviewAtMs,
      this.#buyer.hasEmptySlots ? this.#bidAtMs : Infinity,
      this.#exchange.advance(nowMs),
    );
  }

  #onMeshMessage({ from, body: { body }, records }: Received<MeshMessage>, nowMs: number): void {
    switch (body?.$case) {
      case "bid":
        return this.#seller.onBid(from, body.value, nowMs);
      case "renewal":
        return this.#seller.onRenewal(from, body.value, nowMs);
      case "release":
        return this.#seller.release(from.id);
      case "award":
        return this.#buyer.onAward(from, bounded(body.value), nowMs);
      case "refusal":
        return this.#buyer.onRefusal(from, bounded(body.value), records, nowMs);
      default:
        return;
    }
  }
}

function bounded({ hops, cost, price }: MeshQuote): MeshQuote {
  const within = (distance: number): number => (distance < NO_PATH_HOPS ? Math.max(1, distance) : NO_PATH_HOPS);
  return { hops: within(hops), cost: within(cost), price };
}

export const MESH: DistributedTopology = {
  rootScore: ({ streams }) => streams,
  createStrategy: (context) => new Mesh(context),
};
