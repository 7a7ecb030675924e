import { isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Messenger } from "../../contract/strategy.ts";
import { FAN_OUT, slotsFor, slotsIn } from "../../../common/model/slots.ts";
import type { Participant } from "../../contract/topology.ts";

/** The weights of the terms of a bid. Each outweighs all that follow, and the last term is the bidder's total slots. */
const WEIGHT = { quota: 4096, near: 2048, home: 1024 };
/** The most quota that counts. A hundred children on one stripe are as good as any more. */
const MOST_QUOTA = 100;

/**
 * The slots that an edge reserves for a stripe. The few stripes on which it has any are its home stripes. If they were
 * spread over all stripes, as in Sepidar, ten slots would give each tree a fan-out of 1.25, and a thousand edges a
 * depth of 25.
 */
function quotaOn(serial: number, slots: number, stripe: number, stripes: number): number {
  const homes = Math.min(stripes, Math.ceil(slots / FAN_OUT));
  const index = (stripe + stripes - (serial % stripes)) % stripes;
  return index < homes ? Math.min(MOST_QUOTA, Math.floor((slots + homes - 1 - index) / homes)) : 0;
}

/** Ranks an edge as the root of a stripe: by its quota there, and then by its slots. */
export function rootScoreOf({ serial = 0, streams }: Participant, stripe: number, stripes: number): number {
  const slots = slotsIn(streams, stripes);
  return WEIGHT.quota * quotaOn(serial, slots, stripe, stripes) + slots;
}

/** Computes what each edge can bid. Money follows from the signed peer record, so a bidder cannot overstate it. */
export class Money {
  readonly #context: Messenger;

  constructor(context: Messenger) {
    this.#context = context;
  }

  quota(edge: PeerRecord, stripe: number): number {
    return quotaOn(edge.attributes.serial, this.#slots(edge), stripe, this.#context.strategyConfig.stripes);
  }

  /** Whether a parent keeps slots for a stripe: it has a quota there, or a cost of 1, which means that the cloud feeds it. */
  isHome(parent: PeerRecord, stripe: number, cost: number): boolean {
    return cost === 1 || this.quota(parent, stripe) > 0;
  }

  /** A bidder's money at a parent. Forwarders of the stripe rank first, then the parent's zone, and then upload. */
  of(bidder: PeerRecord, parent: PeerRecord, stripe: number, cost: number): number {
    const atHome = this.isHome(parent, stripe, cost) ? WEIGHT.quota * this.quota(bidder, stripe) + WEIGHT.home : 0;
    return atHome + (isNear(bidder, parent) ? WEIGHT.near : 0) + Math.min(WEIGHT.home - 1, 1 + this.#slots(bidder));
  }

  #slots({ attributes }: PeerRecord): number {
    return slotsFor(attributes.uploadBps, this.#context.config.bitrateBps, this.#context.strategyConfig.stripes);
  }
}
