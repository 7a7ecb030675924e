import type { SeatRequest } from "../../../proto/generated/halocast/v1/alliance.ts";
import { Allowance, Allowances } from "../allowance.ts";
import { canMeet, isNear, type Card } from "../organising/card.ts";
import type { Letter, Speaker } from "../organising/organiser.ts";
import type { Envoys } from "./envoys.ts";
import { tell } from "./notes.ts";
import { has, MOST_SEATS, type Seat } from "./seat.ts";
import type { Seats } from "./seats.ts";

/** From any edge to its zone's envoy, and from that to its convener. */
export const MOST_REFERRALS = 2;
/** Each admission changes an alliance for all its members, so neither one edge nor a crowd may have many. */
const ADMISSIONS = { each: { burst: 3, perSecond: 0.2 }, all: { burst: 16, perSecond: 4 } };
const REMEMBERED_APPLICANTS = 64;

/** Answers the edges that ask for a seat. */
export class Applications {
  readonly #self: Speaker;
  readonly #seats: Seats;
  readonly #envoys: Envoys;
  readonly #each = new Allowances(REMEMBERED_APPLICANTS);
  readonly #all = new Allowance();

  constructor(self: Speaker, seats: Seats, envoys: Envoys) {
    this.#self = self;
    this.#seats = seats;
    this.#envoys = envoys;
  }

  answer({ from, body }: Letter<SeatRequest>, nowMs: number): void {
    const { isOpen, portfolio, referrals } = body;
    const isFit = !this.#seats.allies.has(from.id) && (isOpen || isNear(this.#self.card, from));
    if (!isFit || !this.#each.of(from.id).take(ADMISSIONS.each, nowMs)) return this.#refer(from, undefined);
    const envoy = isOpen && portfolio !== undefined && referrals === 0 ? this.#envoys.envoyFor(portfolio) : undefined;
    if (envoy && envoy.id !== this.#self.card.id && canMeet(envoy, from)) return this.#refer(from, envoy);
    const seat = this.#seatFor(from, body);
    if (seat && !this.#seats.convenes(seat)) return this.#refer(from, seat.members[0]);
    if (!this.#all.take(ADMISSIONS.all, nowMs)) return this.#refer(from, undefined);
    if (seat && this.#seats.admit(seat, from)) return;
    if (this.#seats.all.length < MOST_SEATS) this.#seats.found(from, isOpen, nowMs);
    else this.#refer(from, undefined);
  }

  /** The smallest that can take it; but for an edge that was sent here, one of this edge's own if there is any. */
  #seatFor(applicant: Card, { isOpen, referrals }: SeatRequest): Seat | undefined {
    const fit = this.#seats.all
      .filter((seat) => seat.isOpen === isOpen && !has(seat, applicant.id))
      .filter(({ members: [convener] }) => convener && canMeet(convener, applicant))
      .sort((a, b) => a.members.length - b.members.length);
    const own = fit.find((seat) => this.#seats.convenes(seat));
    if (referrals >= MOST_REFERRALS) return own;
    return (referrals > 0 && own) || fit[0];
  }

  #refer(applicant: Card, to: Card | undefined): void {
    tell(this.#self, applicant, { $case: "referral", value: {} }, to ? [to] : []);
  }
}
