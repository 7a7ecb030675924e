import { backoffMs } from "../../../common/base/backoff.ts";
import { canLinkTo, isNear } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { streamsFor } from "../../../common/model/slots.ts";
import type { Envoys } from "./zone-gateways.ts";
import type { Ledger } from "./deliveries.ts";
import { LOCAL, OPEN, PORTFOLIOS, SCOPES, type Scope } from "./scope.ts";
import { has, MOST_SEATS, type Seat } from "./membership.ts";
import type { Seats } from "./memberships.ts";
import type { Seeker } from "./seeker.ts";

/** An edge has seats in step with its upload, so that each seat brings an alliance about the same. */
const SEATS = { least: 3, aStream: 2, mostWanted: MOST_SEATS - 4, aPortfolio: 2, forHunger: 2 };
/** An envoy for more is in a zone so small that any ally abroad soon has any block. */
const MOST_PORTFOLIOS = 3;
/** A pair is half a seat: it has no third member to share with, and ends with either's going. */
const WHOLE_MEMBERS = 3;
/** Every newcomer takes itself for an envoy until its zone has told it otherwise. */
const PROBATION_MS = 750;
/** A seat is given this long to prove its use. */
const TRIAL_MS = 4000;
/** An alliance that brings less than this share of the stream would not be missed. */
const USELESS = 0.02;
const HUNGER = { firstMs: 3000, longestMs: 60_000 };

export interface CareerHost {
  readonly member: StrategyContext;
  readonly seats: Seats;
  readonly seeker: Seeker;
  readonly envoys: Envoys;
  readonly ledger: Ledger;
}

/** Decides which alliances an edge looks for, and which it leaves. */
export class Career {
  readonly #host: CareerHost;
  #heldSinceMs = new Map<number, number>();
  #hunger = { tries: 0, untilMs: -Infinity };

  constructor(host: CareerHost) {
    this.#host = host;
  }

  review(isHungry: boolean, nowMs: number): void {
    const { seats, seeker } = this.#host;
    this.#merge();
    const wanted = this.#wanted(nowMs);
    const all = seats.all;
    for (const scope of SCOPES) {
      const held = all.filter((seat) => seat.scope === scope);
      const surplus = held.reduce((sum, seat) => sum + weightOf(seat), 0) - (wanted.get(scope) ?? 0);
      if (surplus < 0 && all.length + seeker.pending < MOST_SEATS)
        seeker.seek(scope, all.length === 0 ? "peers" : "all", nowMs);
      if (surplus > 0 && !isHungry) this.#retire(held, surplus, nowMs);
    }
    const seatsWanted = [...wanted.values()].reduce((sum, count) => sum + count, 0);
    if (isHungry) this.#forage(seatsWanted, nowMs);
    else if (nowMs >= this.#hunger.untilMs + HUNGER.longestMs) this.#hunger.tries = 0;
  }

  /** Only an envoy needs allies abroad, or an edge whose zone has hardly any others. */
  #wanted(nowMs: number): Map<Scope, number> {
    const { member, seats } = this.#host;
    const { record, config } = member;
    const byUpload = Math.round(SEATS.aStream * streamsFor(record.attributes.uploadBps, config.bitrateBps));
    const usual = Math.min(SEATS.mostWanted, Math.max(SEATS.least, byUpload));
    const isAlone = ![...seats.allies.values(), ...member.sampler.near].some((other) => isNear(record, other));
    const portfolios = this.#portfolios(nowMs);
    if (isAlone) return new Map([[OPEN, usual]]);
    if (portfolios.length <= MOST_PORTFOLIOS)
      return new Map([[LOCAL, usual], ...portfolios.map((portfolio) => [portfolio, SEATS.aPortfolio] as const)]);
    return new Map([
      [LOCAL, usual],
      [OPEN, usual],
    ]);
  }

  /** A power node takes its stripes abroad itself, which saves their way to its zone's envoy. */
  #portfolios(nowMs: number): number[] {
    const { envoys, member } = this.#host;
    const roots = member.assignedFeeds.filter(({ urgent, parent }) => urgent && parent?.role !== "edge");
    const held = [...envoys.own, ...roots.map(({ stripe }) => stripe % PORTFOLIOS)];
    this.#heldSinceMs = new Map(held.map((portfolio) => [portfolio, this.#heldSinceMs.get(portfolio) ?? nowMs]));
    return [...this.#heldSinceMs].flatMap(([portfolio, sinceMs]) => (nowMs - sinceMs >= PROBATION_MS ? portfolio : []));
  }

  /** Small alliances grow into one another, and the one that has become a part of another ends. */
  #merge(): void {
    const { seats } = this.#host;
    const isPartOf = (part: Seat, whole: Seat): boolean =>
      (part.members.length - whole.members.length || part.alliance - whole.alliance) < 0 &&
      part.members.every(({ id }) => has(whole, id));
    const all = seats.all;
    for (const seat of all) if (all.some((other) => isPartOf(seat, other))) seats.resign(seat);
  }

  /** Its allies lack the upload or the stream, so it tries strong edges in its zone and anybody outside, by turns. */
  #forage(seatsWanted: number, nowMs: number): void {
    const { seats, seeker } = this.#host;
    const { tries, untilMs } = this.#hunger;
    if (nowMs < untilMs) return;
    this.#hunger = { tries: tries + 1, untilMs: nowMs + backoffMs(HUNGER, tries) };
    const isFull = seats.all.length + seeker.pending >= Math.min(MOST_SEATS, seatsWanted + SEATS.forHunger);
    const poorest = isFull ? this.#poorest(seats.all, nowMs) : undefined;
    if (poorest) seats.resign(poorest);
    else if (isFull) return;
    if (tries % 2 === 1) seeker.seek(OPEN, "all", nowMs);
    else if (!seeker.seek(LOCAL, "strongest", nowMs)) seeker.seek(OPEN, "strongest", nowMs);
  }

  /** Each ally costs buffer maps, so it leaves an alliance too many, unless that may be what ended its hunger. */
  #retire(held: readonly Seat[], surplus: number, nowMs: number): void {
    const spare = held.filter((seat) => weightOf(seat) <= surplus);
    const poorest = this.#poorest(spare, nowMs);
    if (poorest && (this.#hunger.tries === 0 || this.#yieldOf(poorest) < USELESS)) this.#host.seats.resign(poorest);
  }

  #poorest(seats: readonly Seat[], nowMs: number): Seat | undefined {
    const free = seats.filter((seat) => nowMs - seat.takenAtMs >= TRIAL_MS && !this.#isNeeded(seat));
    return free.sort((a, b) => this.#yieldOf(a) - this.#yieldOf(b))[0];
  }

  /** By members that NAT keeps from one another, or by one that has no other member to trade with. */
  #isNeeded(seat: Seat): boolean {
    const others = seat.members.slice(1);
    const isParted = others.some((one) => others.some((other) => one !== other && !canLinkTo(one, other)));
    return this.#host.seats.convenes(seat) && (others.length === 1 || isParted);
  }

  #yieldOf({ members }: Seat): number {
    return members.reduce((sum, { id }) => sum + this.#host.ledger.yieldOf(id), 0);
  }
}

function weightOf({ members }: Seat): number {
  return members.length >= WHOLE_MEMBERS ? 1 : 0.5;
}
