import type { Placement } from "../placement/placement.ts";
import { isIdle, PerMember, type Member, type MemberTable } from "../state/member-table.ts";
import type { Suspensions } from "../state/suspensions.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { Accusations, Tally } from "./accusations.ts";

/** A dead suspect fails a probe within this time. A challenge that waits for it spares the verifiers a dead parent. */
export const LIVENESS_CHECK_MS = 1250;
/** Bounds what liars can cost by bringing challenges: so many for each edge in this time, and this share at once. */
const MOST = { each: 3, withinMs: 60_000, share: 1 / 5 };
/** Each suspect is sent up to a third of a stream, so an unverifiable report waits while this many challenges are open. */
const MOST_UNVERIFIABLE = { fromStore: 16, fromSource: 4 };

export interface ChallengeTiming {
  /** How old a new accusation must be, so that the other children have had time to report. */
  readonly afterMs: number;
  /** The start delay: from the loss of its children until the suspect gets verifiers. Without one it gets none. */
  readonly delayMs: number | undefined;
}

interface Deps {
  readonly members: MemberTable;
  readonly demoted: Pick<Suspensions, "has">;
  readonly shed: Pick<Suspensions, "has">;
  readonly tuning: Tuning;
  readonly placement: Placement;
  readonly accusations: Accusations;
}

/** Decides which edges are challenged, and when each challenge begins and ends. A challenge costs an honest edge nothing. */
export class ChallengeScheduler {
  readonly #deps: Deps;
  readonly #past = new PerMember(() => ({ count: 0, atMs: -Infinity }));
  readonly #open = new Map<Member, { drawAtMs: number; readonly untilMs: number }>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  has(edge: Member): boolean {
    return this.#open.has(edge);
  }

  get hasRoomForUnverifiable(): boolean {
    return this.#open.size < MOST_UNVERIFIABLE[this.#deps.members.store ? "fromStore" : "fromSource"];
  }

  /** Challenges an edge that has too few accusers for a verdict, if they are half of the voters and one of them is new. */
  consider(edge: Member, { accusations, voters }: Tally, { afterMs, delayMs }: ChallengeTiming, nowMs: number): void {
    const lastAtMs = this.#past.of(edge).atMs;
    const isDue = accusations.some(({ sinceMs }) => sinceMs > lastAtMs && nowMs - sinceMs >= afterMs);
    if (isDue && 2 * accusations.length >= voters) this.begin(edge, delayMs, nowMs);
  }

  /** Returns false if the edge cannot be challenged now. */
  begin(edge: Member, askedDelayMs: number | undefined, nowMs: number): boolean {
    const { members, demoted, tuning, placement } = this.#deps;
    const last = this.#past.of(edge);
    const count = nowMs - last.atMs > MOST.withinMs ? 0 : last.count;
    const isFull = count >= MOST.each || this.#open.size > MOST.share * members.busyEdges;
    if (isFull || isIdle(edge) || demoted.has(edge) || this.has(edge)) return false;
    this.#past.set(edge, { count: count + 1, atMs: nowMs });
    const rules = placement.challengeRules;
    const delayMs = askedDelayMs === undefined ? undefined : Math.max(askedDelayMs, rules.leastDelayMs);
    const untilMs = nowMs + (delayMs ?? 0) + rules.durationMs(tuning.settings.latencyMs);
    this.#open.set(edge, { drawAtMs: delayMs ? nowMs + delayMs : Infinity, untilMs });
    this.#place(edge, delayMs === 0, nowMs);
    return true;
  }

  advance(nowMs: number): void {
    const { members, demoted, placement } = this.#deps;
    for (const [edge, challenge] of this.#open) {
      if (nowMs >= challenge.untilMs || !members.has(edge) || demoted.has(edge)) {
        this.#open.delete(edge);
        placement.closeChallenge(edge);
      } else if (nowMs >= challenge.drawAtMs) {
        challenge.drawAtMs = Infinity;
        this.#place(edge, true, nowMs);
      }
    }
  }

  #place(suspect: Member, hasVerifiers: boolean, nowMs: number): void {
    const { demoted, shed, placement, accusations } = this.#deps;
    const mayVerify = (edge: Member): boolean =>
      !demoted.has(edge) && !shed.has(edge) && accusations.mayVerify(edge, suspect);
    accusations.setVerifiers(suspect, placement.openChallenge(suspect, hasVerifiers ? mayVerify : undefined), nowMs);
  }
}
