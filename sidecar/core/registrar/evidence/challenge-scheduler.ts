import type { Disputes, Standing } from "./accusations.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Placement } from "../placement/placement.ts";

const CHALLENGE_MS = 5000;
const LONG_CHALLENGE = { ms: 4000, shareOfLatency: 1 / 3 };
/** These bound what liars can cost by asking for hearings. */
const MOST = { each: 3, withinMs: 60_000, share: 1 / 5 };
/** Each suspect is sent up to a third of a stream, so a mere suspicion waits while this many are heard. */
const MOST_FOR_SUSPECTS = { fromStore: 16, fromSource: 4 };
/** A recess until the next tick, by when a suspect's roots have passed to others, who then cannot judge those stripes. */
const ELECTION_MS = 1;

export interface ChallengeSchedulerHost {
  readonly members: MemberTable;
  readonly tuning: Tuning;
  readonly placement: Placement;
  readonly disputes: Disputes;
}

export interface Summons {
  /** How long the newest charge must have stood, so that the other children have had time to speak. */
  readonly afterMs: number;
  /** From the loss of its children to its jury. Without one, it only gets other parents. */
  readonly recessMs: number | undefined;
}

/** Who gets a hearing, and when it begins and ends. A hearing costs an honest edge nothing. */
export class ChallengeScheduler {
  readonly #host: ChallengeSchedulerHost;
  readonly #past = new WeakMap<Member, { count: number; atMs: number }>();
  readonly #open = new Map<Member, { juryAtMs: number; untilMs: number }>();

  constructor(host: ChallengeSchedulerHost) {
    this.#host = host;
  }

  has(edge: Member): boolean {
    return this.#open.has(edge);
  }

  get hasRoomForSuspect(): boolean {
    return this.#open.size < MOST_FOR_SUSPECTS[this.#host.members.store ? "fromStore" : "fromSource"];
  }

  /** For an edge with too few accusers for a verdict. Half of those that could speak must be against it, one of them new. */
  summon(edge: Member, { disputes, verifiers }: Standing, { afterMs, recessMs }: Summons, nowMs: number): void {
    const lastAtMs = this.#past.get(edge)?.atMs ?? -Infinity;
    const isDue = disputes.some(({ sinceMs }) => sinceMs > lastAtMs && nowMs - sinceMs >= afterMs);
    if (isDue && 2 * disputes.length >= verifiers) this.#begin(edge, recessMs, nowMs);
  }

  /** For an edge that is only under suspicion. Returns false if it cannot be heard now. */
  call(edge: Member, nowMs: number): boolean {
    return this.#begin(edge, 0, nowMs);
  }

  advance(nowMs: number): void {
    const { members, placement } = this.#host;
    for (const [edge, challenge] of this.#open) {
      if (nowMs >= challenge.untilMs || !members.bySession(edge.session) || edge.isDemoted) {
        this.#open.delete(edge);
        placement.closeChallenge(edge);
      } else if (nowMs >= challenge.juryAtMs) {
        challenge.juryAtMs = Infinity;
        this.#seat(edge, true, nowMs);
      }
    }
  }

  /** Where a jury is all the evidence, it must sit until a withheld block is overdue, which the latency puts off. */
  get #challengeMs(): number {
    const { placement, tuning } = this.#host;
    return placement.isDistributed
      ? Math.max(CHALLENGE_MS, LONG_CHALLENGE.ms + LONG_CHALLENGE.shareOfLatency * tuning.settings.latencyMs)
      : CHALLENGE_MS;
  }

  #begin(edge: Member, askedRecessMs: number | undefined, nowMs: number): boolean {
    const recessMs = askedRecessMs === 0 && this.#host.placement.isDistributed ? ELECTION_MS : askedRecessMs;
    const last = this.#past.get(edge) ?? { count: 0, atMs: -Infinity };
    const count = nowMs - last.atMs > MOST.withinMs ? 0 : last.count;
    const isFull = count >= MOST.each || this.#open.size > MOST.share * this.#host.members.edges;
    if (isFull || edge.isDemoted || this.has(edge)) return false;
    this.#past.set(edge, { count: count + 1, atMs: nowMs });
    const juryAtMs = recessMs ? nowMs + recessMs : Infinity;
    this.#open.set(edge, { juryAtMs, untilMs: nowMs + (recessMs ?? 0) + this.#challengeMs });
    this.#seat(edge, recessMs === 0, nowMs);
    return true;
  }

  #seat(edge: Member, hasJury: boolean, nowMs: number): void {
    const { placement, disputes } = this.#host;
    const jury = placement.openChallenge(edge, hasJury ? (verifier) => disputes.mayServe(verifier, edge) : undefined);
    disputes.empanel(edge, jury, nowMs);
  }
}
