import type { AllianceJoinRequest } from "../../../proto/generated/halocast/v1/alliance.ts";
import { backoffMs } from "../../../common/base/backoff.ts";
import { setUpMsOf } from "../../../common/model/reachability.ts";
import { isNear, contactFor, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { pick } from "../../../common/base/random.ts";
import { MAX_REFERRALS } from "./admission.ts";
import { tell } from "./messages.ts";
import { LOCAL, type Scope } from "./scope.ts";

/** Enough for a handshake and an answer across the world. */
const TIMEOUT_MS = 1500;
/** An edge that has been asked is left alone for this long. */
const REASK_MS = 3000;
/** A small swarm has fewer seats than its edges would like. */
const RETRY = { firstMs: 100, longestMs: 10_000 };

/** Whom an edge applies to: the nearest in upload, those with the most, or anybody. */
export type Among = "similar" | "strongest" | "all";

interface Search {
  readonly request: AllianceJoinRequest;
  readonly asked: PeerRecord;
  readonly untilMs: number;
}

/** Looks for seats, for one at a time in each scope, so that two answers seldom name the same allies. */
export class JoinRequests {
  readonly #context: StrategyContext;
  readonly #isNeighbour: (id: string) => boolean;
  readonly #searches = new Map<Scope, Search>();
  /** Since the last admission. */
  readonly #tries = new Map<Scope, { count: number; untilMs: number }>();
  readonly #askedAtMs = new Map<string, number>();

  constructor(context: StrategyContext, isNeighbour: (id: string) => boolean) {
    this.#context = context;
    this.#isNeighbour = isNeighbour;
  }

  get pending(): number {
    return this.#searches.size;
  }

  expects(from: PeerRecord, scope: Scope): boolean {
    return this.#searches.get(scope)?.asked.id === from.id;
  }

  /** Returns whether it has applied to anybody. */
  seek(scope: Scope, among: Among, nowMs: number): boolean {
    const { count = 0, untilMs = -Infinity } = this.#tries.get(scope) ?? {};
    const candidate = this.#searches.has(scope) || nowMs < untilMs ? undefined : this.#candidate(scope, among);
    if (!candidate) return false;
    this.#tries.set(scope, { count: count + 1, untilMs: nowMs + backoffMs(RETRY, count) });
    this.#ask(candidate, { scope, referrals: 0 }, nowMs);
    return true;
  }

  admitted(scope: Scope): void {
    this.#searches.delete(scope);
    this.#tries.delete(scope);
  }

  /** Ends a search, or takes it on to the edge that the refusal names. */
  onReferral(from: PeerRecord, scope: Scope, next: PeerRecord | undefined, nowMs: number): void {
    const search = this.#searches.get(scope);
    if (search?.asked.id !== from.id) return;
    const referrals = search.request.referrals + 1;
    this.#searches.delete(scope);
    if (next && referrals <= MAX_REFERRALS && this.#context.sampler.isFit(next) && !this.#isNeighbour(next.id))
      this.#ask(next, { scope, referrals }, nowMs);
  }

  /** After many have died, most of those that an edge knows may be dead, so it does not back off. */
  onPeerLost(id: string): void {
    for (const [scope, { asked }] of this.#searches) if (asked.id === id) this.admitted(scope);
  }

  expire(nowMs: number): void {
    for (const [scope, { untilMs }] of this.#searches) if (nowMs >= untilMs) this.#searches.delete(scope);
    for (const [id, atMs] of this.#askedAtMs) if (nowMs - atMs >= REASK_MS) this.#askedAtMs.delete(id);
  }

  #ask(asked: PeerRecord, request: AllianceJoinRequest, nowMs: number): void {
    const untilMs = nowMs + TIMEOUT_MS + setUpMsOf(contactFor(this.#context.record, asked));
    this.#searches.set(request.scope, { request, asked, untilMs });
    this.#askedAtMs.set(asked.id, nowMs);
    tell(this.#context, asked, { $case: "request", value: request });
  }

  #candidate(scope: Scope, among: Among): PeerRecord | undefined {
    const { sampler: partners, record: own, random } = this.#context;
    const isFree = (record: PeerRecord): boolean =>
      isNear(own, record) === (scope === LOCAL) && !this.#isNeighbour(record.id) && !this.#askedAtMs.has(record.id);
    const unbiased = (scope === LOCAL ? partners.near : partners.sampled).filter(isFree);
    if (among === "all" && unbiased.length > 0) return pick(unbiased, random);
    const all = [...unbiased, ...[...partners.similar, ...partners.fingers].filter(isFree)];
    const distanceOf = ({ attributes: { uploadBps } }: PeerRecord): number =>
      among === "strongest" ? -uploadBps : Math.abs(uploadBps - own.attributes.uploadBps);
    const least = Math.min(...all.map(distanceOf));
    const best = all.filter((record) => distanceOf(record) === least);
    return pick(best, random);
  }
}
