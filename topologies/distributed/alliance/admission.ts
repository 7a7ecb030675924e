import type { AllianceJoinRequest } from "../../../proto/generated/halocast/v1/alliance.ts";
import { TokenBucket, TokenBuckets } from "../../../common/base/token-bucket.ts";
import { canLinkTo, isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Messenger } from "../../contract/strategy.ts";
import type { ZoneGateways } from "./zone-gateways.ts";
import { senderFor } from "../shared/messages.ts";
import { has, LOCAL, SCOPES, STRIPE_CLASSES, MAX_MEMBERSHIPS, type Membership } from "./membership.ts";
import type { Memberships } from "./memberships.ts";

const send = senderFor("alliance");

/** A request is referred at most twice: to the zone's gateway, and from there to an alliance's coordinator. */
export const MAX_REFERRALS = 2;
/** Rate limits for one applicant and for all, since each admission changes an alliance for all its members. */
const ADMISSIONS = { each: { burst: 3, perSecond: 0.2 }, all: { burst: 16, perSecond: 4 } };
const REMEMBERED_APPLICANTS = 64;

/** Answers join requests: it admits the applicant, founds an alliance with it, refers it on, or refuses. */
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

  onRequest(from: PeerRecord, body: AllianceJoinRequest, nowMs: number): void {
    const { scope, referrals } = body;
    const { record: own } = this.#context;
    const refer = (to?: PeerRecord): void =>
      send(this.#context, from, { $case: "referral", value: { scope } }, to ? [to] : []);
    const isFit =
      SCOPES.includes(scope) && (scope !== LOCAL || isNear(own, from)) && !this.#memberships.neighbours.has(from.id);
    if (!isFit || !this.#each.of(from.id).take(ADMISSIONS.each, nowMs)) return refer();
    const gateway = scope < STRIPE_CLASSES && referrals === 0 ? this.#gateways.gatewayFor(scope) : own;
    if (gateway.id !== own.id && canLinkTo(gateway, from)) return refer(gateway);
    const membership = this.#allianceFor(from, body);
    if (membership && !this.#memberships.coordinates(membership)) return refer(membership.members[0]);
    if (!this.#all.take(ADMISSIONS.all, nowMs)) return refer();
    if (membership && this.#memberships.admit(membership, from)) return;
    if (this.#memberships.all.length < MAX_MEMBERSHIPS) this.#memberships.beginWith(from, scope, nowMs);
    else refer();
  }

  /** The smallest alliance that can take an applicant. After a referral, those that this edge coordinates go first. */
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
