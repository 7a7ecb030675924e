import type { MeshBid } from "../../../proto/generated/halocast/v1/mesh.ts";
import type { PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { EQUAL_SHARE, SlotAuction, type Lease } from "../shared/slot-auction.ts";
import { pullPatienceMs } from "../../../common/model/peer-timing.ts";
import { sampleOf } from "../../../common/base/random.ts";
import { streamsFor } from "../../../common/model/slots.ts";
import { type Distance } from "./parents.ts";
import { maxMoneyOf } from "./credit.ts";

/** A stream of upload has more slots than a child has parents. With none over, the poorest would find too few. */
const SLOTS = { aStream: 16, most: 256 };
/** A bid counts for this share of its money. Equals would otherwise displace one another for ever, by chance. */
export const BID_WEIGHT = 0.7;
export const RENEWAL_MS = 5000;
const LAPSE_MS = 3 * RENEWAL_MS;
/** The part of the queue that is open to a child goes with its upload over that of the strongest child. */
const QUEUE_SHARE = { least: 0.35, freeRider: 0.1 };
const REFERRALS = 2;

interface Slot extends Lease {
  renewedAtMs: number;
  /** The hops that the child was last told of. */
  toldHops: number;
}

export interface SellerHost {
  distance(): Distance;
  changed(children: readonly PeerRecord[]): void;
}

/** A parent's side of the mesh's auction. */
export class Seller {
  readonly auction = new SlotAuction<Slot>();
  readonly #context: StrategyContext;
  readonly #host: SellerHost;

  constructor(context: StrategyContext, host: SellerHost) {
    this.#context = context;
    this.#host = host;
    this.#countSlots();
  }

  /** As the uplink's queue grows, it closes to the children that upload least, and to free riders first. */
  owes(id: string): boolean {
    const share = this.auction.shareOf(id);
    if (share === undefined) return false;
    if (share >= EQUAL_SHARE) return true;
    const { upload: outflow, config } = this.#context;
    const allowed = share === 0 ? QUEUE_SHARE.freeRider : Math.max(QUEUE_SHARE.least, share);
    return outflow.debtMs() <= allowed * pullPatienceMs(config.latencyMs);
  }

  onBid(child: PeerRecord, { money, mostCost = Infinity }: MeshBid, nowMs: number): void {
    const { hops, cost } = this.#host.distance();
    this.auction.release((slot) => slot.child.id === child.id);
    const creditedMoney = this.#creditedMoney(child, money);
    const slot = { child, money: BID_WEIGHT * creditedMoney, renewedAtMs: nowMs, toldHops: hops };
    const won = cost <= mostCost ? this.auction.bid(slot) : undefined;
    slot.money = creditedMoney;
    if (won) this.#say(child, "award");
    else this.#refuse(child);
    if (won?.displaced) this.#say(won.displaced.child, "refusal", [child]);
    this.#host.changed(this.auction.children);
  }

  onRenewal(child: PeerRecord, money: number, nowMs: number): void {
    const slot = [...this.auction.leases].find((held) => held.child.id === child.id);
    if (!slot) return this.#refuse(child);
    slot.money = this.#creditedMoney(child, money);
    slot.renewedAtMs = nowMs;
  }

  release(id: string): void {
    if (this.auction.release(({ child }) => child.id === id).length > 0) this.#host.changed(this.auction.children);
  }

  /** Ends the slots that are not paid for, or that the upload no longer covers. */
  review(nowMs: number): void {
    this.#countSlots();
    const ended = [
      ...this.auction.release(({ renewedAtMs }) => nowMs - renewedAtMs > LAPSE_MS),
      ...this.auction.evictExcess(),
    ];
    for (const { child } of ended) this.#refuse(child);
    if (ended.length > 0) this.#host.changed(this.auction.children);
    const { hops } = this.#host.distance();
    for (const slot of this.auction.leases) {
      if (slot.toldHops !== hops) this.#say(slot.child, "award");
      slot.toldHops = hops;
    }
  }

  /** Every child holds some money, so that a free rider is the first to go. */
  #creditedMoney(child: PeerRecord, money: number): number {
    return 1 + Math.min(money > 0 ? money : 0, maxMoneyOf(child, this.#context.config));
  }

  #countSlots(): void {
    const { record, config } = this.#context;
    const streams = streamsFor(Math.min(config.uploadBps, record.attributes.uploadBps), config.bitrateBps);
    this.auction.slots = Math.min(SLOTS.most, Math.round(streams * SLOTS.aStream));
  }

  #refuse(child: PeerRecord): void {
    const others = this.auction.children.filter(({ id }) => id !== child.id);
    this.#say(child, "refusal", sampleOf(others, REFERRALS, this.#context.random));
  }

  #say(child: PeerRecord, $case: "award" | "refusal", records: readonly PeerRecord[] = []): void {
    const value = { ...this.#host.distance(), price: Math.floor(Math.min(2 ** 31, this.auction.price)) };
    this.#context.send(child, { $case: "mesh", value: { body: { $case, value } } }, records);
  }
}
