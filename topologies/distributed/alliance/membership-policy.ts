import { backoffMs } from "../../../common/base/backoff.ts";
import { canLinkTo, isNear } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { streamsFor } from "../../../common/model/slots.ts";
import type { ZoneGateways } from "./zone-gateways.ts";
import type { Deliveries } from "./deliveries.ts";
import { LOCAL, OPEN, STRIPE_CLASSES, SCOPES, type Scope } from "./scope.ts";
import { has, MAX_MEMBERSHIPS, type Membership } from "./membership.ts";
import type { Memberships } from "./memberships.ts";
import type { JoinRequests } from "./join-requests.ts";

/** An edge has seats in step with its upload, so that each seat brings an alliance about the same. */
const MEMBERSHIPS = { least: 3, perStream: 2, mostWanted: MAX_MEMBERSHIPS - 4, perStripeClass: 2, extraWhenStarved: 2 };
/** An envoy for more is in a zone so small that any ally abroad soon has any block. */
const MAX_STRIPE_CLASSES = 3;
/** A pair is half a seat: it has no third member to share with, and ends with either's going. */
const WHOLE_MEMBERS = 3;
/** Every newcomer takes itself for an envoy until its zone has told it otherwise. */
const MIN_GATEWAY_MS = 750;
/** A seat is given this long to prove its use. */
const TRIAL_MS = 4000;
/** An alliance that brings less than this share of the stream would not be missed. */
const USELESS = 0.02;
const STARVATION_BACKOFF = { firstMs: 3000, longestMs: 60_000 };

export interface CareerHost {
  readonly context: StrategyContext;
  readonly memberships: Memberships;
  readonly joinRequests: JoinRequests;
  readonly gateways: ZoneGateways;
  readonly deliveries: Deliveries;
}

/** Decides which alliances an edge looks for, and which it leaves. */
export class MembershipPolicy {
  readonly #host: CareerHost;
  #heldSinceMs = new Map<number, number>();
  #starvation = { tries: 0, untilMs: -Infinity };

  constructor(host: CareerHost) {
    this.#host = host;
  }

  review(isStarved: boolean, nowMs: number): void {
    const { memberships, joinRequests } = this.#host;
    this.#merge();
    const wanted = this.#wanted(nowMs);
    const all = memberships.all;
    for (const scope of SCOPES) {
      const held = all.filter((membership) => membership.scope === scope);
      const surplus = held.reduce((sum, membership) => sum + weightOf(membership), 0) - (wanted.get(scope) ?? 0);
      if (surplus < 0 && all.length + joinRequests.pending < MAX_MEMBERSHIPS)
        joinRequests.seek(scope, all.length === 0 ? "similar" : "all", nowMs);
      if (surplus > 0 && !isStarved) this.#leaveSurplus(held, surplus, nowMs);
    }
    const totalWanted = [...wanted.values()].reduce((sum, count) => sum + count, 0);
    if (isStarved) this.#seekWhenStarved(totalWanted, nowMs);
    else if (nowMs >= this.#starvation.untilMs + STARVATION_BACKOFF.longestMs) this.#starvation.tries = 0;
  }

  /** Only an envoy needs allies abroad, or an edge whose zone has hardly any others. */
  #wanted(nowMs: number): Map<Scope, number> {
    const { context, memberships } = this.#host;
    const { record, config } = context;
    const byUpload = Math.round(MEMBERSHIPS.perStream * streamsFor(record.attributes.uploadBps, config.bitrateBps));
    const usual = Math.min(MEMBERSHIPS.mostWanted, Math.max(MEMBERSHIPS.least, byUpload));
    const isAlone = ![...memberships.neighbours.values(), ...context.sampler.near].some((other) =>
      isNear(record, other),
    );
    const stripeClasses = this.#stripeClasses(nowMs);
    if (isAlone) return new Map([[OPEN, usual]]);
    if (stripeClasses.length <= MAX_STRIPE_CLASSES)
      return new Map([
        [LOCAL, usual],
        ...stripeClasses.map((stripeClass) => [stripeClass, MEMBERSHIPS.perStripeClass] as const),
      ]);
    return new Map([
      [LOCAL, usual],
      [OPEN, usual],
    ]);
  }

  /** A power node takes its stripes abroad itself, which saves their way to its zone's envoy. */
  #stripeClasses(nowMs: number): number[] {
    const { gateways, context } = this.#host;
    const roots = context.assignedFeeds.filter(({ urgent, parent }) => urgent && parent?.role !== "edge");
    const held = [...gateways.own, ...roots.map(({ stripe }) => stripe % STRIPE_CLASSES)];
    this.#heldSinceMs = new Map(held.map((stripeClass) => [stripeClass, this.#heldSinceMs.get(stripeClass) ?? nowMs]));
    return [...this.#heldSinceMs].flatMap(([stripeClass, sinceMs]) =>
      nowMs - sinceMs >= MIN_GATEWAY_MS ? stripeClass : [],
    );
  }

  /** Small alliances grow into one another, and the one that has become a part of another ends. */
  #merge(): void {
    const { memberships } = this.#host;
    const isPartOf = (part: Membership, whole: Membership): boolean =>
      (part.members.length - whole.members.length || part.alliance - whole.alliance) < 0 &&
      part.members.every(({ id }) => has(whole, id));
    const all = memberships.all;
    for (const membership of all) if (all.some((other) => isPartOf(membership, other))) memberships.leave(membership);
  }

  /** Its allies lack the upload or the stream, so it tries strong edges in its zone and anybody outside, by turns. */
  #seekWhenStarved(totalWanted: number, nowMs: number): void {
    const { memberships, joinRequests } = this.#host;
    const { tries, untilMs } = this.#starvation;
    if (nowMs < untilMs) return;
    this.#starvation = { tries: tries + 1, untilMs: nowMs + backoffMs(STARVATION_BACKOFF, tries) };
    const isFull =
      memberships.all.length + joinRequests.pending >=
      Math.min(MAX_MEMBERSHIPS, totalWanted + MEMBERSHIPS.extraWhenStarved);
    const leastUseful = isFull ? this.#leastUseful(memberships.all, nowMs) : undefined;
    if (leastUseful) memberships.leave(leastUseful);
    else if (isFull) return;
    if (tries % 2 === 1) joinRequests.seek(OPEN, "all", nowMs);
    else if (!joinRequests.seek(LOCAL, "strongest", nowMs)) joinRequests.seek(OPEN, "strongest", nowMs);
  }

  /** Each ally costs buffer maps, so it leaves an alliance too many, unless that may be what ended its hunger. */
  #leaveSurplus(held: readonly Membership[], surplus: number, nowMs: number): void {
    const spare = held.filter((membership) => weightOf(membership) <= surplus);
    const leastUseful = this.#leastUseful(spare, nowMs);
    if (leastUseful && (this.#starvation.tries === 0 || this.#shareOf(leastUseful) < USELESS))
      this.#host.memberships.leave(leastUseful);
  }

  #leastUseful(memberships: readonly Membership[], nowMs: number): Membership | undefined {
    const free = memberships.filter(
      (membership) => nowMs - membership.takenAtMs >= TRIAL_MS && !this.#isNeeded(membership),
    );
    return free.sort((a, b) => this.#shareOf(a) - this.#shareOf(b))[0];
  }

  /** By members that NAT keeps from one another, or by one that has no other member to trade with. */
  #isNeeded(membership: Membership): boolean {
    const others = membership.members.slice(1);
    const isSplitByNat = others.some((one) => others.some((other) => one !== other && !canLinkTo(one, other)));
    return this.#host.memberships.coordinates(membership) && (others.length === 1 || isSplitByNat);
  }

  #shareOf({ members }: Membership): number {
    return members.reduce((sum, { id }) => sum + this.#host.deliveries.shareOf(id), 0);
  }
}

function weightOf({ members }: Membership): number {
  return members.length >= WHOLE_MEMBERS ? 1 : 0.5;
}
