// GLive (Amir Payberah, KTH, 2013, 3.3.2). Each edge wins upload slots from about a dozen parents at auction, and pulls
// each block from whichever of them has it. Its money is what it has lately uploaded, so in a shortage the edges that
// give the most keep their stream. Wang's neighbour selection (CUHK, 2009, chapter 4) replaces the worst parents.
//
// - Pulling blocks: ../shared/pull/exchange.ts.
// - As a parent: seller.ts, with ../shared/slot-auction.ts.
// - As a child: buyer.ts, which pays with credit.ts, picks from candidates.ts and keeps its parents in parents.ts.
import type { MeshQuote } from "../../../proto/generated/halocast/v1/mesh.ts";
import type { Received, Strategy } from "../../contract/strategy.ts";
import type { DistributedTopology } from "../../contract/topology.ts";
import { PullExchange } from "../shared/pull/exchange.ts";
import { Buyer } from "./buyer.ts";
import { NO_PATH_HOPS, Parents } from "./parents.ts";
import { Seller } from "./seller.ts";

const REVIEW_MS = 1000;

/** One edge's part in the mesh. Its suppliers are the parents that it has won, and its children hold its slots. */
class Mesh extends PullExchange implements Strategy {
  readonly #parents = new Parents(this.context, this);
  readonly #buyer = new Buyer(this.context, this, this.#parents);
  readonly #seller = new Seller(this.context, this, this.#parents);
  #reviewAtMs = -Infinity;

  get hops(): number | undefined {
    const pathHops = this.#parents.pathHops.filter((hops) => hops < NO_PATH_HOPS);
    return pathHops.length > 0 ? Math.max(...pathHops) : undefined;
  }

  hasPullSlot(id: string): boolean {
    return this.#seller.hasPullSlot(id);
  }

  override onMessage(received: Received, nowMs: number): void {
    if (received.body.$case !== "mesh") return super.onMessage(received, nowMs);
    const { from, records } = received;
    const { body } = received.body.value;
    if (body?.$case === "bid") this.#seller.onBid(from, body.value, nowMs);
    else if (body?.$case === "renewal") this.#seller.onRenewal(from, body.value, nowMs);
    else if (body?.$case === "release") this.#seller.release(from.id);
    else if (body?.$case === "award") this.#buyer.onAward(from, bounded(body.value), nowMs);
    else if (body?.$case === "refusal") this.#buyer.onRefusal(from, bounded(body.value), records, nowMs);
  }

  onPeerLost(id: string, nowMs: number): void {
    this.#buyer.onPeerLost(id, nowMs);
    this.#seller.release(id);
  }

  onAuditResult(id: string, isFreeRider: boolean): void {
    this.#seller.auction.markFreeRider(id, isFreeRider);
  }

  override advance(nowMs: number): number {
    if (nowMs >= this.#reviewAtMs) {
      this.#reviewAtMs = nowMs + REVIEW_MS;
      this.#buyer.review(nowMs);
      this.#seller.review(nowMs);
    }
    return Math.min(this.#reviewAtMs, this.#buyer.seekParents(nowMs), super.advance(nowMs));
  }
}

/** Brings the distances that another edge claims into their range. */
function bounded({ hops, cost, price }: MeshQuote): MeshQuote {
  const within = (distance: number): number => (distance < NO_PATH_HOPS ? Math.max(1, distance) : NO_PATH_HOPS);
  return { hops: within(hops), cost: within(cost), price };
}

export const MESH: DistributedTopology = {
  rootScore: ({ streams }) => streams,
  createStrategy: (context) => new Mesh(context),
};
