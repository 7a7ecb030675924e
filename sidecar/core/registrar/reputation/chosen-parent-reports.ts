import { MisconductReport_Kind, type MisconductReport } from "../../../../proto/generated/halocast/v1/session.ts";
import { TokenBuckets } from "../../../../common/base/token-bucket.ts";
import { ReportTable, type FaultReport } from "../../protocol/report-table.ts";
import { LIVENESS_CHECK_MS, type ChallengeScheduler } from "../evidence/challenge-scheduler.ts";
import type { Probes } from "../evidence/probes.ts";
import type { LoadShedding } from "../health/load-shedding.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Overloads } from "../state/overloads.ts";
import type { Suspensions } from "../state/suspensions.ts";

const MEMORY_MS = 30_000;
/** One report will do for what cannot be an accident. Withholding may be one, and takes two reports. */
const WEIGHT = { withheld: 1, grave: 2, needed: 2 };
/** An edge is ignored while so many of the challenges that it brought in this time have left their suspects at work. */
const UNFOUNDED = { most: 2, withinMs: 300_000 };
/** Limits one edge's reports, each of which costs a probe and some memory. */
const REPORTS = { burst: 8, perSecond: 0.5 };

interface Deps {
  readonly members: MemberTable;
  readonly overloads: Overloads;
  readonly demoted: Pick<Suspensions, "has">;
  readonly probes: Probes;
  readonly challengeScheduler: ChallengeScheduler;
  readonly loadShedding: LoadShedding;
}

/**
 * Takes edges' reports against parents that they chose themselves. The registrar cannot verify that the two ever met,
 * and liars could all name the same edge, so such a report is never a vote. It only brings a challenge.
 */
export class ChosenParentReports {
  readonly #deps: Deps;
  readonly #reports = new ReportTable<FaultReport<Member> & { weight: number }>();
  /**
   * The reports that have brought a challenge. The reporter is an id, so that joining again does not clear them.
   * The kind is the challenge's time, so that each challenge of one suspect counts.
   */
  readonly #challenged = new ReportTable<FaultReport<Member, string>>();
  readonly #limits = new TokenBuckets();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  hear(reporter: Member, { parent, kind }: MisconductReport, nowMs: number): void {
    const { members, overloads, probes, loadShedding } = this.#deps;
    const subject = members.byId(parent);
    if (reporter.role !== "edge" || subject?.role !== "edge" || subject === reporter) return;
    const isWithheld = kind === MisconductReport_Kind.WITHHELD;
    if (isWithheld && overloads.explainsWait(reporter, subject, nowMs))
      return loadShedding.childWaits(reporter, subject, nowMs);
    if (!this.#limits.of(reporter.contact.id).take(REPORTS, nowMs)) return;
    const weight = isWithheld ? WEIGHT.withheld : WEIGHT.grave;
    if (weight > (this.#reports.get(subject, reporter)?.weight ?? 0))
      this.#reports.put({ subject, reporter, weight, atMs: nowMs });
    if (isWithheld) probes.checkAlive(subject, nowMs);
  }

  advance(nowMs: number): void {
    const { challengeScheduler } = this.#deps;
    this.#reports.expire(
      nowMs - MEMORY_MS,
      ({ subject }) => !this.#isAtWork(subject) || challengeScheduler.has(subject),
    );
    for (const suspect of this.#reports.subjects)
      if (challengeScheduler.hasRoomForUnverifiable) this.#weigh(suspect, nowMs);
    this.#challenged.expire(nowMs - UNFOUNDED.withinMs);
  }

  #weigh(subject: Member, nowMs: number): void {
    const reports = this.#reports.about(subject);
    const counted = reports
      .filter(({ weight, atMs }) => weight === WEIGHT.grave || nowMs - atMs >= LIVENESS_CHECK_MS)
      .filter(({ reporter }) => this.#isCredible(reporter));
    const total = counted.reduce((sum, { weight }) => sum + weight, 0);
    if (total < WEIGHT.needed || !this.#deps.challengeScheduler.begin(subject, 0, nowMs)) return;
    this.#reports.delete(reports);
    for (const { reporter } of counted)
      this.#challenged.put({ subject, reporter: reporter.contact.id, kind: nowMs, atMs: nowMs });
  }

  #isCredible(reporter: Member): boolean {
    const unfounded = this.#challenged.by(reporter.contact.id).filter(({ subject }) => this.#isAtWork(subject));
    return this.#deps.members.has(reporter) && unfounded.length < UNFOUNDED.most;
  }

  #isAtWork(edge: Member): boolean {
    return this.#deps.members.has(edge) && !this.#deps.demoted.has(edge);
  }
}
