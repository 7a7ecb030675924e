import type { MeshBid } from "../../../proto/generated/halocast/v1/mesh.ts";
import type { PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { EQUAL_SHARE, SlotAuction, type Lease } from "../shared/slot-auction.ts";
import { pullPatienceMs } from "../../../common/model/peer-timing.ts";
import { sampleOf } from "../../../common/base/random.ts";
import { streamsFor } from "../../../common/model/slots.ts";
import { senderFor } from "../shared/messages.ts";
import type { PullExchange } from "../shared/pull/exchange.ts";
import { maxMoneyOf } from "./credit.ts";
import type { Parents } from "./parents.ts";

const send = senderFor("mesh");

/** The slots to sell. A stream has more than a child has parents, or the poorest edges would find too few. */
const SLOTS = { perStream: 16, most: 256 };
/** A bid counts for this share of its money. Equal edges would otherwise keep displacing one another by chance. */
export const BID_WEIGHT = 0.7;
export const RENEWAL_MS = 5000;
const LAPSE_MS = 3 * RENEWAL_MS;
/** The share of the uplink's queue that is open to a weak child, and to a free rider. */
const QUEUE_SHARE = { least: 0.35, freeRider: 0.1 };
const REFERRALS = 2;

interface Slot extends Lease {
  renewedAtMs: number;
  /** The hops that the child was last told of. */
  toldHops: number;
}

/**
 * A parent's side of the mesh's auction. A lease lasts while its child renews it.
 *
 * Invariant: a child has at most one lease, and the leaseholders are exactly the exchange's children.
 */
export class Seller {
  readonly auction = new SlotAuction<Slot>();
  readonly #context: StrategyContext;
  readonly #exchange: PullExchange;
  readonly #parents: Parents;

  constructor(context: StrategyContext, exchange: PullExchange, parents: Parents) {
    this.#context = context;
    this.#exchange = exchange;
    this.#parents = parents;
    this.#countSlots();
  }

  /** Whether a child's pull may queue. A growing queue closes to free riders first, then to the weakest children. */
  hasPullSlot(id: string): boolean {
    const share = this.auction.shareOf(id);
    if (share === undefined) return false;
    if (share >= EQUAL_SHARE) return true;
    const { upload, config } = this.#context;
    const allowed = share === 0 ? QUEUE_SHARE.freeRider : Math.max(QUEUE_SHARE.least, share);
    return upload.debtMs() <= allowed * pullPatienceMs(config.latencyMs);
  }

  onBid(child: PeerRecord, { money, mostCost = Infinity }: MeshBid, nowMs: number): void {
    const { hops, cost } = this.#parents.distance;
    this.auction.release((slot) => slot.child.id === child.id);
    const credited = this.#creditedMoney(child, money);
    const slot = { child, money: BID_WEIGHT * credited, renewedAtMs: nowMs, toldHops: hops };
    const won = cost <= mostCost ? this.auction.bid(slot) : undefined;
    slot.money = credited;
    if (won) this.#sendQuote(child, "award");
    else this.#refuse(child);
    if (won?.displaced) this.#sendQuote(won.displaced.child, "refusal", [child]);
    this.#exchange.setChildren(this.auction.children);
  }

  onRenewal(child: PeerRecord, money: number, nowMs: number): void {
    const slot = [...this.auction.leases].find((held) => held.child.id === child.id);
    if (!slot) return this.#refuse(child);
    slot.money = this.#creditedMoney(child, money);
    slot.renewedAtMs = nowMs;
  }

  release(id: string): void {
    if (this.auction.release(({ child }) => child.id === id).length > 0)
      this.#exchange.setChildren(this.auction.children);
  }

  /** Ends the leases that have lapsed or that the upload no longer covers, and tells children of a change in hops. */
  review(nowMs: number): void {
    this.#countSlots();
    const lapsed = this.auction.release(({ renewedAtMs }) => nowMs - renewedAtMs > LAPSE_MS);
    const ended = [...lapsed, ...this.auction.evictExcess()];
    for (const { child } of ended) this.#refuse(child);
    if (ended.length > 0) this.#exchange.setChildren(this.auction.children);
    const { hops } = this.#parents.distance;
    for (const slot of this.auction.leases) {
      if (slot.toldHops !== hops) this.#sendQuote(slot.child, "award");
      slot.toldHops = hops;
    }
  }

  /** Caps a child's claim by its published upload. It is at least 1, so that a free rider is the first to go. */
  #creditedMoney(child: PeerRecord, money: number): number {
    return 1 + Math.min(money > 0 ? money : 0, maxMoneyOf(child, this.#context.config));
  }

  #countSlots(): void {
    const { record, config } = this.#context;
    const streams = streamsFor(Math.min(config.uploadBps, record.attributes.uploadBps), config.bitrateBps);
    this.auction.slots = Math.min(SLOTS.most, Math.round(streams * SLOTS.perStream));
  }

  #refuse(child: PeerRecord): void {
    const others = this.auction.children.filter(({ id }) => id !== child.id);
    this.#sendQuote(child, "refusal", sampleOf(others, REFERRALS, this.#context.random));
  }

  #sendQuote(child: PeerRecord, $case: "award" | "refusal", records: readonly PeerRecord[] = []): void {
    const value = { ...this.#parents.distance, price: Math.floor(Math.min(2 ** 31, this.auction.price)) };
    send(this.#context, child, { $case, value }, records);
  }
}
