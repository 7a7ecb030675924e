import type { AllianceMessage } from "../../../proto/generated/halocast/v1/alliance.ts";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { HeldBlock } from "../../../common/model/block.ts";
import { hasLocality, isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, StrategyContext, Strategy } from "../../contract/strategy.ts";
import { EMPTY_MAP } from "../shared/pull/buffer-map.ts";
import { PullExchange } from "../shared/pull/exchange.ts";
import type { Resume } from "../shared/pull/held-requests.ts";
import { Admission } from "./admission.ts";
import { MembershipPolicy } from "./membership-policy.ts";
import { ZoneGateways } from "./zone-gateways.ts";
import { isStarved } from "./starvation.ts";
import { Deliveries } from "./deliveries.ts";
import { STRIPE_CLASSES } from "./scope.ts";
import { hasSameAttributes } from "./membership.ts";
import { Memberships } from "./memberships.ts";
import { JoinRequests } from "./join-requests.ts";

const REVIEW_MS = 250;
/** An ally with nothing new still sends a buffer map each second. */
const SILENCE_MS = 3500;
/** An ally that has published less than this many streams is not blamed for sending nothing. */
const ABLE_STREAMS = 0.5;
/** The longest that an ally may take to send one block. */
const SLOWEST_SHARE_OF_LATENCY = 1 / 8;
/** An edge with allies abroad stands in for a portfolio's envoy as if it were this far down the line. */
const STAND_IN_RANK = 2;

/** One edge's part in BEAM (Purandare, chapter 3): it trades blocks with the members of its alliances, and nobody else. */
export class AllianceStrategy implements Strategy {
  readonly hops = undefined;
  readonly memberships: Memberships;
  readonly gateways: ZoneGateways;
  readonly #context: StrategyContext;
  readonly #joinRequests: JoinRequests;
  readonly #admission: Admission;
  readonly #policy: MembershipPolicy;
  readonly #exchange: PullExchange;
  readonly #deliveries = new Deliveries();
  #knownNeighbours: ReadonlyMap<string, PeerRecord> | undefined;
  #neighbours: readonly PeerRecord[] = [];
  /** By portfolio. */
  #remoteGateways: ReadonlySet<string>[] = [];
  #reviewAtMs: number | undefined;
  #awakeSinceMs = -Infinity;

  constructor(context: StrategyContext) {
    const joinRequests = new JoinRequests(context, (id) => this.memberships.neighbours.has(id));
    const memberships = new Memberships(context, {
      isFit: (record) => context.sampler.isFit(record),
      expects: (from, scope) => joinRequests.expects(from, scope),
    });
    const gateways = new ZoneGateways(context);
    this.memberships = memberships;
    this.gateways = gateways;
    this.#context = context;
    this.#joinRequests = joinRequests;
    this.#admission = new Admission(context, memberships, gateways);
    this.#policy = new MembershipPolicy({ context, memberships, joinRequests, gateways, deliveries: this.#deliveries });
    this.#exchange = new PullExchange(context, {
      rankOf: (sequence) => (gateways.isOwn(sequence) ? 0 : STAND_IN_RANK),
    });
  }

  get parents(): readonly PeerRecord[] {
    return this.#neighbours;
  }

  get children(): readonly PeerRecord[] {
    return this.#neighbours;
  }

  /** The exchange asks again by itself. */
  repairCandidates(): readonly PeerRecord[] {
    return [];
  }

  hasPullSlot(id: string): boolean {
    return this.memberships.neighbours.has(id);
  }

  /** A whole zone waits for what an envoy pulls. */
  isPriorityPull(id: string, sequence: number): boolean {
    return this.#remoteGateways[sequence % STRIPE_CLASSES]?.has(id) ?? false;
  }

  holdRequest(id: string, sequence: number, resume: Resume, nowMs: number): boolean {
    return this.#exchange.hold(id, sequence, resume, nowMs);
  }

  close(nowMs: number): void {
    this.#exchange.close(nowMs);
  }

  onMessage({ from, body, records }: Received, nowMs: number): void {
    const known = this.memberships.neighbours.get(from.id);
    if (known && !hasSameAttributes(known, from)) this.memberships.updateRecord(from);
    if (body.$case === "pull") {
      const map = this.#isTooSlow(from) ? { ...EMPTY_MAP, loadMs: this.#context.config.latencyMs } : body.value;
      this.#exchange.hear({ from, body: map, records }, nowMs);
    } else if (body.$case === "alliance") this.#onAllianceMessage({ from, body: body.value, records }, nowMs);
    else this.#exchange.hearChild(from.id, body, nowMs);
  }

  onBlock(held: HeldBlock, from: Contact, isPushed: boolean): void {
    this.#deliveries.onBlock(from.id);
    this.#exchange.onBlock(held, from, isPushed);
    const gateways = this.#remoteGateways[held.block.sequence % STRIPE_CLASSES];
    if (gateways?.size) this.#exchange.announce(gateways, held.heldAtMs);
  }

  onPeerLost(id: string): void {
    this.#joinRequests.onPeerLost(id);
    this.memberships.drop(id);
  }

  /** A seat has no price to lower, so a free rider loses it. */
  onAuditResult(id: string, isFreeRider: boolean): void {
    if (isFreeRider) this.memberships.drop(id);
  }

  advance(nowMs: number): number {
    if (nowMs >= (this.#reviewAtMs ??= nowMs + REVIEW_MS * this.#context.random())) this.#review(nowMs);
    this.#setNeighbours(nowMs);
    const electAtMs = hasLocality(this.#context.record) ? this.gateways.advance(nowMs) : Infinity;
    return Math.min(this.#reviewAtMs, electAtMs, this.#exchange.advance(nowMs));
  }

  #onAllianceMessage({ from, body: { body }, records }: Received<AllianceMessage>, nowMs: number): void {
    switch (body?.$case) {
      case "request":
        return this.#admission.answer({ from, body: body.value, records }, nowMs);
      case "referral":
        return this.#joinRequests.onReferral(from, body.value.scope, records[0], nowMs);
      case "memberList":
        if (this.memberships.onMemberList({ from, body: body.value, records }, nowMs))
          this.#joinRequests.admitted(body.value.scope);
        return;
      case "leave":
        return this.memberships.onLeave(from, body.value.alliance);
      case "removalVote":
        return this.memberships.onRemovalVote(from, body.value.alliance, records[0]);
      case "gatewayClaims":
        return this.gateways.onClaims({ from, body: body.value, records }, nowMs);
      default:
        return;
    }
  }

  #review(nowMs: number): void {
    // After a pause of its own, everybody seems silent.
    if (nowMs - (this.#reviewAtMs ?? nowMs) > SILENCE_MS / 4) this.#awakeSinceMs = nowMs;
    this.#reviewAtMs = nowMs + REVIEW_MS;
    const isShort = isStarved(this.#context, this.#exchange);
    for (const neighbour of this.#neighbours) {
      const heardAtMs = Math.max(this.#awakeSinceMs, this.#exchange.statsOf(neighbour.id)?.heardAtMs ?? nowMs);
      if (nowMs - heardAtMs > SILENCE_MS || (isShort && this.#isWithholding(neighbour)))
        this.memberships.drop(neighbour.id);
    }
    this.memberships.updateRecord(this.#context.record);
    this.#joinRequests.expire(nowMs);
    this.#policy.review(isShort, nowMs);
  }

  /** Pulls from it would time out, and it would be shunned for that. It counts as alive, empty and busy. */
  #isTooSlow({ attributes: { uploadBps } }: PeerRecord): boolean {
    const { bitrateBps, blocksPerSecond, latencyMs } = this.#context.config;
    return (1000 * bitrateBps) / blocksPerSecond > uploadBps * latencyMs * SLOWEST_SHARE_OF_LATENCY;
  }

  /** One in another zone is seldom asked, so it may well have sent nothing. */
  #isWithholding(neighbour: PeerRecord): boolean {
    const { record, config } = this.#context;
    const isAsked = isNear(record, neighbour) || this.gateways.own.length > 1;
    return (
      isAsked &&
      neighbour.attributes.uploadBps >= ABLE_STREAMS * config.bitrateBps &&
      this.#deliveries.isIdle(neighbour.id)
    );
  }

  #setNeighbours(nowMs: number): void {
    if (this.memberships.neighbours === this.#knownNeighbours) return;
    this.#knownNeighbours = this.memberships.neighbours;
    this.#neighbours = [...this.#knownNeighbours.values()];
    this.#exchange.setSuppliers(this.#neighbours, nowMs);
    this.#exchange.setChildren(this.#neighbours);
    this.#remoteGateways = Array.from({ length: STRIPE_CLASSES }, (_, stripeClass) => {
      const members = this.memberships.all.flatMap(({ scope, members }) => (scope === stripeClass ? members : []));
      return new Set(members.map(({ id }) => id));
    });
    this.#deliveries.setNeighbours(this.#neighbours);
    this.gateways.setNeighbours(this.#neighbours, nowMs);
  }
}
