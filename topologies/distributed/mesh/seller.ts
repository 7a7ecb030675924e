import type { MeshBid } from "../../../proto/generated/halocast/v1/mesh.ts";
import type { PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { EQUAL_SHARE, Stall, type Tenancy } from "../shared/slot-auction.ts";
import { pullPatienceMs } from "../../../common/model/peer-timing.ts";
import { sampleOf } from "../../../common/base/random.ts";
import { streamsFor } from "../../../common/model/slots.ts";
import { type Distance } from "./parents.ts";
import { mostMoneyOf } from "./credit.ts";

/** A stream of upload has more slots than a child has parents. With none over, the poorest would find too few. */
const SLOTS = { aStream: 16, most: 256 };
/** A bid counts for this share of its money. Equals would otherwise displace one another for ever, by chance. */
export const BID_WEIGHT = 0.7;
export const RENT_MS = 5000;
const LAPSE_MS = 3 * RENT_MS;
/** The part of the queue that is open to a child goes with its upload over that of the strongest child. */
const QUEUE_SHARE = { least: 0.35, freeRider: 0.1 };
const REFERRALS = 2;

interface Slot extends Tenancy {
  paidAtMs: number;
  /** The hops that the child was last told of. */
  toldHops: number;
}

export interface SellerHost {
  distance(): Distance;
  changed(children: readonly PeerRecord[]): void;
}

/** A parent's side of the mesh's auction. */
export class Seller {
  readonly stall = new Stall<Slot>();
  readonly #member: StrategyContext;
  readonly #host: SellerHost;

  constructor(member: StrategyContext, host: SellerHost) {
    this.#member = member;
    this.#host = host;
    this.#countSlots();
  }

  /** As the uplink's queue grows, it closes to the children that upload least, and to free riders first. */
  owes(id: string): boolean {
    const share = this.stall.shareOf(id);
    if (share === undefined) return false;
    if (share >= EQUAL_SHARE) return true;
    const { upload: outflow, config } = this.#member;
    const allowed = share === 0 ? QUEUE_SHARE.freeRider : Math.max(QUEUE_SHARE.least, share);
    return outflow.debtMs() <= allowed * pullPatienceMs(config.latencyMs);
  }

  bid(child: PeerRecord, { money, mostCost = Infinity }: MeshBid, nowMs: number): void {
    const { hops, cost } = this.#host.distance();
    this.stall.release((slot) => slot.child.id === child.id);
    const believed = this.#believed(child, money);
    const slot = { child, money: BID_WEIGHT * believed, paidAtMs: nowMs, toldHops: hops };
    const won = cost <= mostCost ? this.stall.bid(slot) : undefined;
    slot.money = believed;
    if (won) this.#say(child, "award");
    else this.#refuse(child);
    if (won?.displaced) this.#say(won.displaced.child, "refusal", [child]);
    this.#host.changed(this.stall.children);
  }

  rent(child: PeerRecord, money: number, nowMs: number): void {
    const slot = [...this.stall.tenancies].find((held) => held.child.id === child.id);
    if (!slot) return this.#refuse(child);
    slot.money = this.#believed(child, money);
    slot.paidAtMs = nowMs;
  }

  release(id: string): void {
    if (this.stall.release(({ child }) => child.id === id).length > 0) this.#host.changed(this.stall.children);
  }

  /** Ends the slots that are not paid for, or that the upload no longer covers. */
  review(nowMs: number): void {
    this.#countSlots();
    const ended = [...this.stall.release(({ paidAtMs }) => nowMs - paidAtMs > LAPSE_MS), ...this.stall.shed()];
    for (const { child } of ended) this.#refuse(child);
    if (ended.length > 0) this.#host.changed(this.stall.children);
    const { hops } = this.#host.distance();
    for (const slot of this.stall.tenancies) {
      if (slot.toldHops !== hops) this.#say(slot.child, "award");
      slot.toldHops = hops;
    }
  }

  /** Every child holds some money, so that a free rider is the first to go. */
  #believed(child: PeerRecord, money: number): number {
    return 1 + Math.min(money > 0 ? money : 0, mostMoneyOf(child, this.#member.config));
  }

  #countSlots(): void {
    const { record, config } = this.#member;
    const streams = streamsFor(Math.min(config.uploadBps, record.attributes.uploadBps), config.bitrateBps);
    this.stall.slots = Math.min(SLOTS.most, Math.round(streams * SLOTS.aStream));
  }

  #refuse(child: PeerRecord): void {
    const others = this.stall.children.filter(({ id }) => id !== child.id);
    this.#say(child, "refusal", sampleOf(others, REFERRALS, this.#member.random));
  }

  #say(child: PeerRecord, $case: "award" | "refusal", records: readonly PeerRecord[] = []): void {
    const value = { ...this.#host.distance(), price: Math.floor(Math.min(2 ** 31, this.stall.price)) };
    this.#member.send(child, { $case: "mesh", value: { body: { $case, value } } }, records);
  }
}
