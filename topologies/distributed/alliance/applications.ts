import type { SeatRequest } from "../../../proto/generated/halocast/v1/alliance.ts";
import { TokenBucket, TokenBuckets } from "../../../common/base/token-bucket.ts";
import { canLinkTo, isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, Messenger } from "../../contract/strategy.ts";
import type { Envoys } from "./zone-gateways.ts";
import { tell } from "./messages.ts";
import { LOCAL, PORTFOLIOS, SCOPES } from "./scope.ts";
import { has, MOST_SEATS, type Seat } from "./membership.ts";
import type { Seats } from "./memberships.ts";

/** From any edge to its zone's envoy, and from that to its convener. */
export const MOST_REFERRALS = 2;
/** Each admission changes an alliance for all its members, so neither one edge nor a crowd may have many. */
const ADMISSIONS = { each: { burst: 3, perSecond: 0.2 }, all: { burst: 16, perSecond: 4 } };
const REMEMBERED_APPLICANTS = 64;

/** Answers the edges that ask for a seat. */
export class Applications {
  readonly #self: Messenger;
  readonly #seats: Seats;
  readonly #envoys: Envoys;
  readonly #each = new TokenBuckets(REMEMBERED_APPLICANTS);
  readonly #all = new TokenBucket();

  constructor(self: Messenger, seats: Seats, envoys: Envoys) {
    this.#self = self;
    this.#seats = seats;
    this.#envoys = envoys;
  }

  answer({ from, body }: Received<SeatRequest>, nowMs: number): void {
    const { scope, referrals } = body;
    const { record: own } = this.#self;
    const refer = (to?: PeerRecord): void =>
      tell(this.#self, from, { $case: "referral", value: { scope } }, to ? [to] : []);
    const isFit = SCOPES.includes(scope) && (scope !== LOCAL || isNear(own, from)) && !this.#seats.allies.has(from.id);
    if (!isFit || !this.#each.of(from.id).take(ADMISSIONS.each, nowMs)) return refer();
    const envoy = scope < PORTFOLIOS && referrals === 0 ? this.#envoys.envoyFor(scope) : own;
    if (envoy.id !== own.id && canLinkTo(envoy, from)) return refer(envoy);
    const seat = this.#seatFor(from, body);
    if (seat && !this.#seats.convenes(seat)) return refer(seat.members[0]);
    if (!this.#all.take(ADMISSIONS.all, nowMs)) return refer();
    if (seat && this.#seats.admit(seat, from)) return;
    if (this.#seats.all.length < MOST_SEATS) this.#seats.found(from, scope, nowMs);
    else refer();
  }

  /** The smallest that can take it; but for an edge that was sent here, one of this edge's own if there is any. */
  #seatFor(applicant: PeerRecord, { scope, referrals }: SeatRequest): Seat | undefined {
    const fit = this.#seats.all
      .filter((seat) => seat.scope === scope && !has(seat, applicant.id))
      .filter(({ members: [convener] }) => convener && canLinkTo(convener, applicant))
      .sort((a, b) => a.members.length - b.members.length);
    const own = fit.find((seat) => this.#seats.convenes(seat));
    if (referrals >= MOST_REFERRALS) return own;
    return (referrals > 0 && own) || fit[0];
  }
}
