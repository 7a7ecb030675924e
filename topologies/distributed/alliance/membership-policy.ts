import { backoffMs } from "../../../common/base/backoff.ts";
import { canLinkTo, isNear } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { streamsFor } from "../../../common/model/slots.ts";
import type { ZoneGateways } from "./zone-gateways.ts";
import { Deliveries } from "./deliveries.ts";
import {
  has,
  LOCAL,
  MAX_MEMBERSHIPS,
  OPEN,
  SCOPES,
  STRIPE_CLASSES,
  type Membership,
  type Scope,
} from "./membership.ts";
import type { Memberships } from "./memberships.ts";
import type { JoinRequests } from "./join-requests.ts";

/** The memberships that an edge wants. They grow with its upload, so that each brings an alliance about the same. */
const MEMBERSHIPS = { least: 3, perStream: 2, mostWanted: MAX_MEMBERSHIPS - 4, perStripeClass: 2, extraWhenStarved: 2 };
/** A gateway for more classes is in so small a zone that it joins open alliances instead of one for each class. */
const MAX_STRIPE_CLASSES = 3;
/** A smaller alliance counts as half a membership: it has no third member to share with, and ends when either goes. */
const WHOLE_MEMBERS = 3;
/** A gateway acts only after this long, since every newcomer takes itself for one until its zone tells it otherwise. */
const MIN_GATEWAY_MS = 750;
/** A membership is given this long to prove its use. */
const TRIAL_MS = 4000;
/** An alliance that brings less than this share of the stream would not be missed. */
const USELESS = 0.02;
const STARVATION_BACKOFF = { firstMs: 3000, longestMs: 60_000 };

/** Decides which alliances an edge looks for, and which it leaves. */
export class MembershipPolicy {
  readonly deliveries = new Deliveries();
  readonly #context: StrategyContext;
  readonly #memberships: Memberships;
  readonly #joinRequests: JoinRequests;
  readonly #gateways: ZoneGateways;
  /** Since when the edge has imported each of its stripe classes. */
  #heldSinceMs = new Map<number, number>();
  #starvation = { tries: 0, untilMs: -Infinity };

  constructor(context: StrategyContext, memberships: Memberships, joinRequests: JoinRequests, gateways: ZoneGateways) {
    this.#context = context;
    this.#memberships = memberships;
    this.#joinRequests = joinRequests;
    this.#gateways = gateways;
  }

  review(isStarved: boolean, nowMs: number): void {
    this.#merge();
    const wanted = this.#wanted(nowMs);
    const all = this.#memberships.all;
    for (const scope of SCOPES) {
      const held = all.filter((one) => one.scope === scope);
      const surplus = held.reduce((sum, one) => sum + weightOf(one), 0) - (wanted.get(scope) ?? 0);
      if (surplus < 0 && all.length + this.#joinRequests.pending < MAX_MEMBERSHIPS)
        this.#joinRequests.seek(scope, all.length === 0 ? "similar" : "all", nowMs);
      if (surplus > 0 && !isStarved) this.#leaveSurplus(held, surplus, nowMs);
    }
    const totalWanted = [...wanted.values()].reduce((sum, count) => sum + count, 0);
    if (isStarved) this.#seekWhenStarved(totalWanted, nowMs);
    else if (nowMs >= this.#starvation.untilMs + STARVATION_BACKOFF.longestMs) this.#starvation.tries = 0;
  }

  /** The memberships wanted in each scope. Only a gateway, or an edge alone in its zone, needs neighbours in others. */
  #wanted(nowMs: number): Map<Scope, number> {
    const { record, config } = this.#context;
    const byUpload = Math.round(MEMBERSHIPS.perStream * streamsFor(record.attributes.uploadBps, config.bitrateBps));
    const usual = Math.min(MEMBERSHIPS.mostWanted, Math.max(MEMBERSHIPS.least, byUpload));
    const known = [...this.#memberships.neighbours.values(), ...this.#context.sampler.near];
    const classes = this.#updateClasses(nowMs);
    if (!known.some((other) => isNear(record, other))) return new Map([[OPEN, usual]]);
    const wanted = new Map([[LOCAL, usual]]);
    if (classes.length > MAX_STRIPE_CLASSES) return wanted.set(OPEN, usual);
    for (const stripeClass of classes) wanted.set(stripeClass, MEMBERSHIPS.perStripeClass);
    return wanted;
  }

  /** The classes that the edge trades with other zones, as their gateway or, to save a hop, as their root. */
  #updateClasses(nowMs: number): number[] {
    const roots = this.#context.assignedFeeds.filter(({ urgent, parent }) => urgent && parent?.role !== "edge");
    const held = [...this.#gateways.own, ...roots.map(({ stripe }) => stripe % STRIPE_CLASSES)];
    this.#heldSinceMs = new Map(held.map((stripeClass) => [stripeClass, this.#heldSinceMs.get(stripeClass) ?? nowMs]));
    return [...this.#heldSinceMs].flatMap(([one, sinceMs]) => (nowMs - sinceMs >= MIN_GATEWAY_MS ? one : []));
  }

  /** Leaves each alliance whose members are all in another. Small alliances grow into one another, and so merge. */
  #merge(): void {
    const isPartOf = (part: Membership, whole: Membership): boolean =>
      (part.members.length - whole.members.length || part.alliance - whole.alliance) < 0 &&
      part.members.every(({ id }) => has(whole, id));
    const all = this.#memberships.all;
    for (const one of all) if (all.some((other) => isPartOf(one, other))) this.#memberships.leave(one);
  }

  /** Looks for further alliances, by turns with strong edges in the zone and with any edges outside it. */
  #seekWhenStarved(totalWanted: number, nowMs: number): void {
    const { tries, untilMs } = this.#starvation;
    if (nowMs < untilMs) return;
    this.#starvation = { tries: tries + 1, untilMs: nowMs + backoffMs(STARVATION_BACKOFF, tries) };
    const most = Math.min(MAX_MEMBERSHIPS, totalWanted + MEMBERSHIPS.extraWhenStarved);
    const isFull = this.#memberships.all.length + this.#joinRequests.pending >= most;
    const leastUseful = isFull ? this.#leastUseful(this.#memberships.all, nowMs) : undefined;
    if (leastUseful) this.#memberships.leave(leastUseful);
    else if (isFull) return;
    if (tries % 2 === 1) this.#joinRequests.seek(OPEN, "all", nowMs);
    else if (!this.#joinRequests.seek(LOCAL, "strongest", nowMs)) this.#joinRequests.seek(OPEN, "strongest", nowMs);
  }

  /** Leaves a surplus alliance, since each neighbour costs buffer maps. One that may have ended starvation is kept. */
  #leaveSurplus(held: readonly Membership[], surplus: number, nowMs: number): void {
    const spare = held.filter((one) => weightOf(one) <= surplus);
    const leastUseful = this.#leastUseful(spare, nowMs);
    if (leastUseful && (this.#starvation.tries === 0 || this.#shareOf(leastUseful) < USELESS))
      this.#memberships.leave(leastUseful);
  }

  #leastUseful(memberships: readonly Membership[], nowMs: number): Membership | undefined {
    const free = memberships.filter((one) => nowMs - one.joinedAtMs >= TRIAL_MS && !this.#isNeeded(one));
    return free.sort((a, b) => this.#shareOf(a) - this.#shareOf(b))[0];
  }

  /** Whether members depend on this coordinator, because NAT keeps them apart or there is only one. */
  #isNeeded(membership: Membership): boolean {
    const others = membership.members.slice(1);
    const isSplitByNat = others.some((one) => others.some((other) => one !== other && !canLinkTo(one, other)));
    return this.#memberships.coordinates(membership) && (others.length === 1 || isSplitByNat);
  }

  #shareOf({ members }: Membership): number {
    return members.reduce((sum, { id }) => sum + this.deliveries.shareOf(id), 0);
  }
}

function weightOf({ members }: Membership): number {
  return members.length >= WHOLE_MEMBERS ? 1 : 0.5;
}
