import { MisconductReport_Kind } from "../../../../proto/generated/halocast/v1/session.ts";
import { TokenBuckets } from "../../../../common/base/token-bucket.ts";
import type { ChallengeScheduler } from "../evidence/challenge-scheduler.ts";
import type { Probes } from "../evidence/probes.ts";
import type { Member, MemberTable } from "../state/member-table.ts";

const MEMORY_MS = 30_000;
/** One edge's word will do for what cannot be an accident. Withholding may be, and takes two. */
const WEIGHT = { grave: 2, needed: 2 };
/** A suspect that is dead shows it within this time, by a probe, and no juror need suffer it. */
const RECESS_MS = 1250;
/** An edge is not heard while so many of the suspects that it has lately brought to a hearing are still at work. */
const CREDIT = { challenges: 2, withinMs: 300_000 };
/** The suspects that one edge may name. Each costs a probe, and some memory. */
const NAMING = { burst: 8, perSecond: 0.5 };

export interface SuspicionsHost {
  readonly members: MemberTable;
  readonly probes: Probes;
  readonly challengeScheduler: ChallengeScheduler;
}

interface Word {
  readonly weight: number;
  readonly atMs: number;
}

/**
 * What edges say of parents that they chose themselves. The registrar cannot tell that they ever met, and liars could
 * all name the same one, so this is never a vote. It only brings a hearing, in which a jury drawn by lot decides.
 */
export class Suspicions {
  readonly #host: SuspicionsHost;
  /** By suspect, and then by accuser. */
  readonly #cases = new Map<Member, Map<Member, Word>>();
  /** By the accuser's name, so that joining again does not clear it. */
  readonly #brought = new Map<string, { suspect: Member; atMs: number }[]>();
  readonly #naming = new TokenBuckets();

  constructor(host: SuspicionsHost) {
    this.#host = host;
  }

  hear(accuser: Member, id: string, kind: MisconductReport_Kind, nowMs: number): void {
    const suspect = this.#host.members.byId(id);
    if (accuser.role !== "edge" || suspect?.role !== "edge" || suspect === accuser) return;
    if (!this.#naming.of(accuser.contact.id).take(NAMING, nowMs)) return;
    const weight = kind === MisconductReport_Kind.WITHHELD ? 1 : WEIGHT.grave;
    const words = this.#cases.get(suspect) ?? new Map<Member, Word>();
    if (weight > (words.get(accuser)?.weight ?? 0)) words.set(accuser, { weight, atMs: nowMs });
    this.#cases.set(suspect, words);
    if (kind === MisconductReport_Kind.WITHHELD) this.#host.probes.ask(suspect, suspect, { cause: "suspicion" }, nowMs);
  }

  advance(nowMs: number): void {
    const { challengeScheduler } = this.#host;
    for (const [suspect, words] of this.#cases) {
      for (const [accuser, { atMs }] of words) if (nowMs - atMs > MEMORY_MS) words.delete(accuser);
      if (words.size === 0 || !this.#isAtWork(suspect) || challengeScheduler.has(suspect)) this.#cases.delete(suspect);
      else if (challengeScheduler.hasRoomForSuspect) this.#weigh(suspect, words, nowMs);
    }
    for (const [id, [first]] of this.#brought) {
      if (nowMs - (first?.atMs ?? 0) <= CREDIT.withinMs) continue;
      this.#brought.get(id)?.shift();
      if (!first) this.#brought.delete(id);
    }
  }

  #weigh(suspect: Member, words: ReadonlyMap<Member, Word>, nowMs: number): void {
    const heard = [...words].filter(
      ([accuser, { weight, atMs }]) => (weight === WEIGHT.grave || nowMs - atMs >= RECESS_MS) && this.#isHeard(accuser),
    );
    const weight = heard.reduce((sum, [, word]) => sum + word.weight, 0);
    if (weight < WEIGHT.needed || !this.#host.challengeScheduler.call(suspect, nowMs)) return;
    this.#cases.delete(suspect);
    for (const [{ contact }] of heard)
      this.#brought.set(contact.id, [...(this.#brought.get(contact.id) ?? []), { suspect, atMs: nowMs }]);
  }

  #isHeard(accuser: Member): boolean {
    const brought = this.#brought.get(accuser.contact.id) ?? [];
    const unfounded = brought.filter(({ suspect }) => this.#isAtWork(suspect));
    return this.#host.members.bySession(accuser.session) === accuser && unfounded.length < CREDIT.challenges;
  }

  #isAtWork(edge: Member): boolean {
    return this.#host.members.bySession(edge.session) === edge && !edge.isDemoted;
  }
}
