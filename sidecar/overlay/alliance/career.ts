import { backoffMs } from "../backoff.ts";
import { canMeet, isNear } from "../organising/card.ts";
import type { Member } from "../organising/organiser.ts";
import { pick } from "../random.ts";
import { streamsFor } from "../slots.ts";
import type { Envoys } from "./envoys.ts";
import { has, MOST_SEATS, type Seat } from "./seat.ts";
import type { Seats } from "./seats.ts";
import type { Seeker } from "./seeker.ts";

/** An edge has seats in step with its upload, so that each seat brings an alliance about the same. */
const SEATS = { least: 3, aStream: 2, mostWanted: MOST_SEATS - 4, envoys: 2, forHunger: 2 };
/** A pair is half a seat: it has no third member to share with, and ends with either's going. */
const WHOLE_MEMBERS = 3;
/** Every newcomer takes itself for an envoy until its zone has told it otherwise. */
const ENVOY_PROBATION_MS = 1000;
/** A seat is given this long to prove its use. */
const TRIAL_MS = 6000;
/** An alliance that brings less than this share of the stream would not be missed. */
const USELESS = 0.02;
/** Where the whole swarm is short of upload, no alliance would help. */
const HUNGER = { firstMs: 3000, longestMs: 60_000 };

export interface CareerHost {
  readonly member: Member;
  readonly seats: Seats;
  readonly seeker: Seeker;
  readonly envoys: Envoys;
  /** The share of the stream that an ally has lately sent. */
  yieldOf(id: string): number;
}

/** Decides which alliances an edge looks for, and which it leaves. */
export class Career {
  readonly #host: CareerHost;
  #hasForaged = false;
  #envoySinceMs = Infinity;
  #hunger = { tries: 0, untilMs: -Infinity };

  constructor(host: CareerHost) {
    this.#host = host;
  }

  review(isHungry: boolean, nowMs: number): void {
    const { envoys, seats, seeker } = this.#host;
    this.#envoySinceMs = envoys.own.length > 0 ? Math.min(this.#envoySinceMs, nowMs) : Infinity;
    this.#merge();
    const hasRoom = (): boolean => seats.all.length + seeker.pending < MOST_SEATS;
    const among = this.#held(false) + this.#held(true) === 0 ? "peers" : "all";
    const isSeeking = this.#held(false) < this.#wanted && hasRoom() && seeker.seek({ isOpen: false, among }, nowMs);
    const wantedOpen = this.#wantedOpen(isSeeking, nowMs);
    if (this.#held(true) < wantedOpen && hasRoom())
      seeker.seek({ isOpen: true, among, portfolio: pick(envoys.own, this.#host.member.random) }, nowMs);
    if (isHungry) return this.#forage(wantedOpen, nowMs);
    if (nowMs >= this.#hunger.untilMs + TRIAL_MS) this.#hunger.tries = 0;
    this.#retire(false, this.#wanted, nowMs);
    this.#retire(true, wantedOpen, nowMs);
  }

  get #wanted(): number {
    const { card, terms } = this.#host.member;
    const seats = Math.round(SEATS.aStream * streamsFor(card.traits.uploadBps, terms.bitrateBps));
    return Math.min(SEATS.mostWanted, Math.max(SEATS.least, seats));
  }

  /** Only an envoy needs allies abroad; and all of its seats are there if its zone has hardly any others. */
  #wantedOpen(isSeekingNear: boolean, nowMs: number): number {
    const { member, seats } = this.#host;
    const near = [...seats.allies.values()].filter((ally) => isNear(member.card, ally)).length;
    if (near === 0 && !isSeekingNear) return this.#wanted;
    if (nowMs - this.#envoySinceMs < ENVOY_PROBATION_MS) return 0;
    return near < WHOLE_MEMBERS ? this.#wanted : SEATS.envoys;
  }

  #held(isOpen: boolean, without?: Seat): number {
    return this.#host.seats.all
      .filter((seat) => seat.isOpen === isOpen && seat !== without)
      .reduce((sum, { members }) => sum + (members.length >= WHOLE_MEMBERS ? 1 : 0.5), 0);
  }

  /** Small alliances grow into one another, and the one that has become a part of another ends. */
  #merge(): void {
    const { seats } = this.#host;
    const isPartOf = (part: Seat, whole: Seat): boolean =>
      (part.members.length - whole.members.length || part.alliance - whole.alliance) < 0 &&
      part.members.every(({ id }) => has(whole, id));
    for (const seat of seats.all) if (seats.all.some((other) => isPartOf(seat, other))) seats.resign(seat);
  }

  /** Its allies lack the upload or the stream, so it tries strong edges in its zone and anybody outside, by turns. */
  #forage(wantedOpen: number, nowMs: number): void {
    const { seats, seeker } = this.#host;
    const { tries, untilMs } = this.#hunger;
    if (nowMs < untilMs) return;
    this.#hasForaged = true;
    this.#hunger = { tries: tries + 1, untilMs: nowMs + backoffMs(HUNGER, tries) };
    const isFull =
      seats.all.length >= Math.min(MOST_SEATS - 1, Math.max(this.#wanted, wantedOpen) + SEATS.envoys + SEATS.forHunger);
    const poorest = isFull ? this.#poorest(seats.all, nowMs) : undefined;
    if (poorest) seats.resign(poorest);
    else if (isFull) return;
    if (tries % 2 === 1 || !seeker.seek({ isOpen: false, among: "strongest" }, nowMs))
      seeker.seek({ isOpen: true, among: tries % 2 === 1 ? "all" : "strongest" }, nowMs);
  }

  /** Each ally costs buffer maps, so it leaves an alliance too many, unless that may be what ended its hunger. */
  #retire(isOpen: boolean, wanted: number, nowMs: number): void {
    const { seats } = this.#host;
    const spare = seats.all.filter(
      (seat) => seat.isOpen === isOpen && this.#held(isOpen, seat) >= wanted && !this.#isNeeded(seat),
    );
    const poorest = this.#poorest(spare, nowMs);
    if (poorest && (!this.#hasForaged || this.#yieldOf(poorest) < USELESS)) seats.resign(poorest);
  }

  /** By members that NAT keeps from one another, or by one that has no other member to trade with. */
  #isNeeded(seat: Seat): boolean {
    const others = seat.members.slice(1);
    const isParted = others.some((one) => others.some((other) => one !== other && !canMeet(one, other)));
    return this.#host.seats.convenes(seat) && (others.length === 1 || isParted);
  }

  #poorest(seats: readonly Seat[], nowMs: number): Seat | undefined {
    const tried = seats.filter(({ takenAtMs }) => nowMs - takenAtMs >= TRIAL_MS);
    return tried.sort((a, b) => this.#yieldOf(a) - this.#yieldOf(b))[0];
  }

  #yieldOf({ members }: Seat): number {
    return members.reduce((sum, { id }) => sum + this.#host.yieldOf(id), 0);
  }
}
