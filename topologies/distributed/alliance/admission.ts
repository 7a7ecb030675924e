import type { AllianceJoinRequest } from "../../../proto/generated/halocast/v1/alliance.ts";
import { TokenBucket, TokenBuckets } from "../../../common/base/token-bucket.ts";
import { canLinkTo, isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, Messenger } from "../../contract/strategy.ts";
import type { ZoneGateways } from "./zone-gateways.ts";
import { tell } from "./messages.ts";
import { LOCAL, STRIPE_CLASSES, SCOPES } from "./scope.ts";
import { has, MAX_MEMBERSHIPS, type Membership } from "./membership.ts";
import type { Memberships } from "./memberships.ts";

/** From any edge to its zone's envoy, and from that to its convener. */
export const MAX_REFERRALS = 2;
/** Each admission changes an alliance for all its members, so neither one edge nor a crowd may have many. */
const ADMISSIONS = { each: { burst: 3, perSecond: 0.2 }, all: { burst: 16, perSecond: 4 } };
const REMEMBERED_APPLICANTS = 64;

/** Answers the edges that ask for a seat. */
export class Admission {
  readonly #context: Messenger;
  readonly #memberships: Memberships;
  readonly #gateways: ZoneGateways;
  readonly #each = new TokenBuckets(REMEMBERED_APPLICANTS);
  readonly #all = new TokenBucket();

  constructor(context: Messenger, memberships: Memberships, gateways: ZoneGateways) {
    this.#context = context;
    this.#memberships = memberships;
    this.#gateways = gateways;
  }

  answer({ from, body }: Received<AllianceJoinRequest>, nowMs: number): void {
    const { scope, referrals } = body;
    const { record: own } = this.#context;
    const refer = (to?: PeerRecord): void =>
      tell(this.#context, from, { $case: "referral", value: { scope } }, to ? [to] : []);
    const isFit =
      SCOPES.includes(scope) && (scope !== LOCAL || isNear(own, from)) && !this.#memberships.neighbours.has(from.id);
    if (!isFit || !this.#each.of(from.id).take(ADMISSIONS.each, nowMs)) return refer();
    const gateway = scope < STRIPE_CLASSES && referrals === 0 ? this.#gateways.gatewayFor(scope) : own;
    if (gateway.id !== own.id && canLinkTo(gateway, from)) return refer(gateway);
    const membership = this.#allianceFor(from, body);
    if (membership && !this.#memberships.coordinates(membership)) return refer(membership.members[0]);
    if (!this.#all.take(ADMISSIONS.all, nowMs)) return refer();
    if (membership && this.#memberships.admit(membership, from)) return;
    if (this.#memberships.all.length < MAX_MEMBERSHIPS) this.#memberships.foundAlliance(from, scope, nowMs);
    else refer();
  }

  /** The smallest that can take it; but for an edge that was sent here, one of this edge's own if there is any. */
  #allianceFor(applicant: PeerRecord, { scope, referrals }: AllianceJoinRequest): Membership | undefined {
    const fit = this.#memberships.all
      .filter((membership) => membership.scope === scope && !has(membership, applicant.id))
      .filter(({ members: [coordinator] }) => coordinator && canLinkTo(coordinator, applicant))
      .sort((a, b) => a.members.length - b.members.length);
    const own = fit.find((membership) => this.#memberships.coordinates(membership));
    if (referrals >= MAX_REFERRALS) return own;
    return (referrals > 0 && own) || fit[0];
  }
}
