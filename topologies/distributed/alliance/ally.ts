import type { AllianceMessage } from "../../../proto/generated/halocast/v1/alliance.ts";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { HeldBlock } from "../../../common/model/block.ts";
import { hasLocality, isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, StrategyContext, Strategy } from "../../contract/strategy.ts";
import { EMPTY_MAP } from "../shared/pull/buffer-map.ts";
import { Exchange } from "../shared/pull/exchange.ts";
import type { Resume } from "../shared/pull/held-requests.ts";
import { Applications } from "./applications.ts";
import { Career } from "./membership-policy.ts";
import { Envoys } from "./zone-gateways.ts";
import { isHungry } from "./starvation.ts";
import { Ledger } from "./deliveries.ts";
import { PORTFOLIOS } from "./scope.ts";
import { saysTheSame } from "./membership.ts";
import { Seats } from "./memberships.ts";
import { Seeker } from "./seeker.ts";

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
export class Ally implements Strategy {
  readonly hops = undefined;
  readonly seats: Seats;
  readonly envoys: Envoys;
  readonly #member: StrategyContext;
  readonly #seeker: Seeker;
  readonly #applications: Applications;
  readonly #career: Career;
  readonly #exchange: Exchange;
  readonly #ledger = new Ledger();
  #met: ReadonlyMap<string, PeerRecord> | undefined;
  #allies: readonly PeerRecord[] = [];
  /** By portfolio. */
  #envoysAbroad: ReadonlySet<string>[] = [];
  #reviewAtMs: number | undefined;
  #awakeSinceMs = -Infinity;

  constructor(member: StrategyContext) {
    const seeker = new Seeker(member, (id) => this.seats.allies.has(id));
    const seats = new Seats(member, {
      isFit: (record) => member.sampler.isFit(record),
      expects: (from, scope) => seeker.expects(from, scope),
    });
    const envoys = new Envoys(member);
    this.seats = seats;
    this.envoys = envoys;
    this.#member = member;
    this.#seeker = seeker;
    this.#applications = new Applications(member, seats, envoys);
    this.#career = new Career({ member, seats, seeker, envoys, ledger: this.#ledger });
    this.#exchange = new Exchange(member, { rankOf: (sequence) => (envoys.isOwn(sequence) ? 0 : STAND_IN_RANK) });
  }

  get parents(): readonly PeerRecord[] {
    return this.#allies;
  }

  get children(): readonly PeerRecord[] {
    return this.#allies;
  }

  /** The exchange asks again by itself. */
  repairCandidates(): readonly PeerRecord[] {
    return [];
  }

  hasPullSlot(id: string): boolean {
    return this.seats.allies.has(id);
  }

  /** A whole zone waits for what an envoy pulls. */
  isPriorityPull(id: string, sequence: number): boolean {
    return this.#envoysAbroad[sequence % PORTFOLIOS]?.has(id) ?? false;
  }

  holdRequest(id: string, sequence: number, resume: Resume, nowMs: number): boolean {
    return this.#exchange.hold(id, sequence, resume, nowMs);
  }

  close(nowMs: number): void {
    this.#exchange.close(nowMs);
  }

  onMessage({ from, body, records }: Received, nowMs: number): void {
    const known = this.seats.allies.get(from.id);
    if (known && !saysTheSame(known, from)) this.seats.renew(from);
    if (body.$case === "pull") {
      const map = this.#isTooSlow(from) ? { ...EMPTY_MAP, loadMs: this.#member.config.latencyMs } : body.value;
      this.#exchange.hear({ from, body: map, records }, nowMs);
    } else if (body.$case === "alliance") this.#hearOfAlliances({ from, body: body.value, records }, nowMs);
    else this.#exchange.hearChild(from.id, body, nowMs);
  }

  onBlock(held: HeldBlock, from: Contact, isPushed: boolean): void {
    this.#ledger.got(from.id);
    this.#exchange.got(held, from, isPushed);
    const envoys = this.#envoysAbroad[held.block.sequence % PORTFOLIOS];
    if (envoys?.size) this.#exchange.announce(envoys, held.heldAtMs);
  }

  onPeerLost(id: string): void {
    this.#seeker.lost(id);
    this.seats.drop(id);
  }

  /** A seat has no price to lower, so a free rider loses it. */
  onAuditResult(id: string, isFreeRider: boolean): void {
    if (isFreeRider) this.seats.drop(id);
  }

  advance(nowMs: number): number {
    if (nowMs >= (this.#reviewAtMs ??= nowMs + REVIEW_MS * this.#member.random())) this.#review(nowMs);
    this.#meet(nowMs);
    const electAtMs = hasLocality(this.#member.record) ? this.envoys.advance(nowMs) : Infinity;
    return Math.min(this.#reviewAtMs, electAtMs, this.#exchange.advance(nowMs));
  }

  #hearOfAlliances({ from, body: { body }, records }: Received<AllianceMessage>, nowMs: number): void {
    switch (body?.$case) {
      case "request":
        return this.#applications.answer({ from, body: body.value, records }, nowMs);
      case "referral":
        return this.#seeker.referred(from, body.value.scope, records[0], nowMs);
      case "muster":
        if (this.seats.mustered({ from, body: body.value, records }, nowMs)) this.#seeker.admitted(body.value.scope);
        return;
      case "resignation":
        return this.seats.resigned(from, body.value.alliance);
      case "objection":
        return this.seats.objected(from, body.value.alliance, records[0]);
      case "mandates":
        return this.envoys.hear({ from, body: body.value, records }, nowMs);
      default:
        return;
    }
  }

  #review(nowMs: number): void {
    // After a pause of its own, everybody seems silent.
    if (nowMs - (this.#reviewAtMs ?? nowMs) > SILENCE_MS / 4) this.#awakeSinceMs = nowMs;
    this.#reviewAtMs = nowMs + REVIEW_MS;
    const isShort = isHungry(this.#member, this.#exchange);
    for (const ally of this.#allies) {
      const heardAtMs = Math.max(this.#awakeSinceMs, this.#exchange.standingOf(ally.id)?.heardAtMs ?? nowMs);
      if (nowMs - heardAtMs > SILENCE_MS || (isShort && this.#isShirking(ally))) this.seats.drop(ally.id);
    }
    this.seats.renew(this.#member.record);
    this.#seeker.expire(nowMs);
    this.#career.review(isShort, nowMs);
  }

  /** Pulls from it would time out, and it would be shunned for that. It counts as alive, empty and busy. */
  #isTooSlow({ attributes: { uploadBps } }: PeerRecord): boolean {
    const { bitrateBps, blocksPerSecond, latencyMs } = this.#member.config;
    return (1000 * bitrateBps) / blocksPerSecond > uploadBps * latencyMs * SLOWEST_SHARE_OF_LATENCY;
  }

  /** One in another zone is seldom asked, so it may well have sent nothing. */
  #isShirking(ally: PeerRecord): boolean {
    const { record, config } = this.#member;
    const isAsked = isNear(record, ally) || this.envoys.own.length > 1;
    return isAsked && ally.attributes.uploadBps >= ABLE_STREAMS * config.bitrateBps && this.#ledger.isIdle(ally.id);
  }

  #meet(nowMs: number): void {
    if (this.seats.allies === this.#met) return;
    this.#met = this.seats.allies;
    this.#allies = [...this.#met.values()];
    this.#exchange.takeFrom(this.#allies, nowMs);
    this.#exchange.serve(this.#allies);
    this.#envoysAbroad = Array.from({ length: PORTFOLIOS }, (_, portfolio) => {
      const members = this.seats.all.flatMap(({ scope, members }) => (scope === portfolio ? members : []));
      return new Set(members.map(({ id }) => id));
    });
    this.#ledger.meet(this.#allies);
    this.envoys.meet(this.#allies, nowMs);
  }
}
