import type { AllianceJoinRequest } from "../../../proto/generated/halocast/v1/alliance.ts";
import { BackoffTable } from "../../../common/base/backoff-table.ts";
import { setUpMsOf } from "../../../common/model/reachability.ts";
import { isNear, contactFor, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { pick } from "../../../common/base/random.ts";
import { MAX_REFERRALS } from "./admission.ts";
import { senderFor } from "../shared/messages.ts";
import { LOCAL, type Scope } from "./membership.ts";
import type { Memberships } from "./memberships.ts";

const send = senderFor("alliance");

/** A request's timeout, which is enough for a handshake and an answer across the world. */
const TIMEOUT_MS = 1500;
/** An edge is not asked again for this long. */
const REASK_MS = 3000;
/** The backoff between requests in one scope, since a small swarm has fewer alliances than its edges would like. */
const RETRY = { firstMs: 100, longestMs: 10_000, memoryMs: Infinity };

/** Whom an edge asks: the edges nearest to it in upload, those with the most upload, or any. */
export type Among = "similar" | "strongest" | "all";

/** Asks other edges for a membership, and follows their referrals. */
export class JoinRequests {
  readonly #context: StrategyContext;
  readonly #memberships: Memberships;
  /** Invariant: each scope has at most one pending request, so that two answers seldom name the same neighbours. */
  readonly #pending = new Map<Scope, { asked: PeerRecord; referrals: number; untilMs: number }>();
  /** The backoff of each scope. It counts the requests since the last admission. */
  readonly #backoff = new BackoffTable(RETRY);
  readonly #askedAtMs = new Map<string, number>();

  constructor(context: StrategyContext, memberships: Memberships) {
    this.#context = context;
    this.#memberships = memberships;
  }

  get pending(): number {
    return this.#pending.size;
  }

  awaits(from: PeerRecord, scope: Scope): boolean {
    return this.#pending.get(scope)?.asked.id === from.id;
  }

  /** Sends a request unless one is pending or the scope is backing off, and returns whether it did. */
  seek(scope: Scope, among: Among, nowMs: number): boolean {
    if (this.#pending.has(scope) || this.#backoff.isWaiting(`${scope}`, nowMs)) return false;
    const candidate = this.#candidate(scope, among);
    if (!candidate) return false;
    this.#backoff.fail(`${scope}`, nowMs);
    this.#ask(candidate, { scope, referrals: 0 }, nowMs);
    return true;
  }

  /** Ends a scope's request and its backoff. */
  end(scope: Scope): void {
    this.#pending.delete(scope);
    this.#backoff.forget(`${scope}`);
  }

  /** Ends a request that was refused, or repeats it at the edge that the refusal names. */
  onReferral(from: PeerRecord, scope: Scope, next: PeerRecord | undefined, nowMs: number): void {
    const request = this.#pending.get(scope);
    if (request?.asked.id !== from.id) return;
    const referrals = request.referrals + 1;
    this.#pending.delete(scope);
    if (next && referrals <= MAX_REFERRALS && this.#context.sampler.isFit(next) && !this.#isNeighbour(next.id))
      this.#ask(next, { scope, referrals }, nowMs);
  }

  /** Ends the requests to a lost edge without backoff. After a mass failure, most known edges may be dead. */
  onPeerLost(id: string): void {
    for (const [scope, { asked }] of this.#pending) if (asked.id === id) this.end(scope);
  }

  expire(nowMs: number): void {
    for (const [scope, { untilMs }] of this.#pending) if (nowMs >= untilMs) this.#pending.delete(scope);
    for (const [id, atMs] of this.#askedAtMs) if (nowMs - atMs >= REASK_MS) this.#askedAtMs.delete(id);
  }

  #ask(asked: PeerRecord, request: AllianceJoinRequest, nowMs: number): void {
    const untilMs = nowMs + TIMEOUT_MS + setUpMsOf(contactFor(this.#context.record, asked));
    this.#pending.set(request.scope, { asked, referrals: request.referrals, untilMs });
    this.#askedAtMs.set(asked.id, nowMs);
    send(this.#context, asked, { $case: "request", value: request });
  }

  #isNeighbour(id: string): boolean {
    return this.#memberships.neighbours.has(id);
  }

  #candidate(scope: Scope, among: Among): PeerRecord | undefined {
    const { sampler, record: own, random } = this.#context;
    const isFree = (record: PeerRecord): boolean =>
      isNear(own, record) === (scope === LOCAL) && !this.#isNeighbour(record.id) && !this.#askedAtMs.has(record.id);
    const unbiased = (scope === LOCAL ? sampler.near : sampler.sampled).filter(isFree);
    if (among === "all" && unbiased.length > 0) return pick(unbiased, random);
    const all = [...unbiased, ...[...sampler.similar, ...sampler.fingers].filter(isFree)];
    const distanceOf = ({ attributes: { uploadBps } }: PeerRecord): number =>
      among === "strongest" ? -uploadBps : Math.abs(uploadBps - own.attributes.uploadBps);
    const least = Math.min(...all.map(distanceOf));
    const best = all.filter((record) => distanceOf(record) === least);
    return pick(best, random);
  }
}
