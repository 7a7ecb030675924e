import { ReportTable, type FaultReport, type Filed } from "../../protocol/report-table.ts";
import type { Assignments } from "../placement/assignments.ts";
import { CHEATING_SHARE, type Member, type MemberTable } from "../state/member-table.ts";
import type { Overloads } from "../state/overloads.ts";

/** The accusations for which a parent may be blacklisted. */
export const CHEATING = ["forging", "replaying", "withholding"] as const;
/** The accusations for which a parent is only demoted, because a bad line can cause them as well. */
export const FAILING = ["failing", "falseStarvation"] as const;

/**
 * Three further kinds bring no penalty. A `lagging` parent's blocks queue. A `hindered` child has left a parent without
 * blaming it. A `waiting` child lacks blocks for a cause that is not known yet.
 */
export type AccusationKind = (typeof CHEATING | typeof FAILING)[number] | "lagging" | "hindered" | "waiting";

const MEMORY_MS = 30_000;
/** A verdict takes this share of the voters. */
const MAJORITY = 2 / 3;
/** A verdict also takes more accusers than can be lying, within these bounds. The 5 is Purandare's k (7.2.1.1). */
const QUORUMS = { toDemote: { least: 2, most: 4 }, toBlacklist: { least: 3, most: 5 } };
/** A child that has had a parent for this long without accusing it supports that parent. */
const SUPPORTS_AFTER_MS = 2500;
/** The kinds that can discredit their reporter. An edge whose downlink fails accuses all its parents, and so does a liar. */
const DISCREDITING: readonly AccusationKind[] = [...CHEATING, "failing", "hindered"];
/** The accused parents that discredit an edge, if they are all of its parents, or most of them. */
export const DISCREDITED_BY = { all: 3, most: 4 };

/** A child's report against its parent, both by id. It shows that one of the two is at fault, or the path between them. */
export interface Accusation extends FaultReport {
  readonly kind: AccusationKind;
}

/** The count of accusations between one edge and its children, or between one edge and its parents. */
export interface Tally {
  /** One for each of those edges with which there is any. */
  readonly accusations: readonly Filed<Accusation>[];
  /** The count of those edges, with the ones that could have been in an accusation and are not. */
  readonly voters: number;
}

interface Deps {
  readonly members: MemberTable;
  readonly overloads: Overloads;
  readonly assignments: Assignments;
}

/**
 * Tallies the accusations of children against the parents that the registrar gave them. None can be proved, so no edge
 * is judged by fewer than a quorum or by a minority, and an edge that accuses most of its parents is not believed.
 */
export class Accusations {
  readonly #deps: Deps;
  readonly #reports = new ReportTable<Accusation>();
  /** For each challenged parent: its verifiers, and the children that supported it when they were taken away. */
  readonly #supporters = new Map<string, { ids: Set<string>; atMs: number }>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  get accused(): Member[] {
    return this.#membersNamed(this.#reports.subjects);
  }

  get accusers(): Member[] {
    return this.#membersNamed(this.#reports.reporters);
  }

  quorum(verdict: keyof typeof QUORUMS): number {
    const { least, most } = QUORUMS[verdict];
    const { edges } = this.#deps.members;
    return Math.max(2, Math.min(most, edges - 1, Math.max(least, Math.floor(CHEATING_SHARE * edges) + 1)));
  }

  suffices({ accusations, voters }: Tally, verdict: keyof typeof QUORUMS): boolean {
    return accusations.length >= Math.max(this.quorum(verdict), MAJORITY * voters);
  }

  add(child: Member, parent: Member, kind: AccusationKind, nowMs: number): void {
    if (child.role !== "edge" || parent.role !== "edge") return;
    if (isOfLateness({ kind }) && this.#deps.overloads.explainsWait(child, parent, nowMs)) return;
    this.#reports.put({ subject: parent.contact.id, reporter: child.contact.id, kind, atMs: nowMs });
  }

  /** The tally of an edge's children against it. */
  against(parent: Member, kinds: readonly AccusationKind[], nowMs: number): Tally {
    const reports = this.#reports.about(parent.contact.id);
    const all = this.#oneEach(reports, "reporter", kinds);
    const accusations = all.filter(({ reporter }) => this.isCredible(this.#deps.members.byId(reporter) as Member));
    // A child that accuses the parent of something else does not support it either.
    const critics = new Set([...all, ...reports.filter(({ kind }) => kind !== "lagging")].map((one) => one.reporter));
    const supporters = this.#supportersOf(parent, nowMs).filter((child) => !critics.has(child));
    return { accusations, voters: accusations.length + supporters.length };
  }

  /** The tally of an edge against its parents. */
  by(child: Member, kinds: readonly AccusationKind[]): Tally {
    const { assignments } = this.#deps;
    const accusations = this.#oneEach(this.#reports.by(child.contact.id), "subject", kinds);
    const lastAtMs = Math.max(...accusations.map(({ atMs }) => atMs));
    // The child may yet accuse a parent that it was given after its last accusation.
    const parents = this.#membersNamed(assignments.feedsOf(child).flatMap(({ parent }) => parent?.id ?? []))
      .filter((one) => one.role === "edge" && (assignments.childrenOf(one).get(child)?.sinceMs ?? 0) < lastAtMs)
      .map(({ contact }) => contact.id);
    return { accusations, voters: new Set([...accusations.map(({ subject }) => subject), ...parents]).size };
  }

  isCredible(child: Member): boolean {
    if (this.#reports.by(child.contact.id).length < DISCREDITED_BY.all) return true;
    const { accusations, voters } = this.by(child, DISCREDITING);
    if (accusations.length >= voters) return accusations.length < DISCREDITED_BY.all;
    return accusations.length < Math.max(DISCREDITED_BY.most, MAJORITY * voters);
  }

  /** Whether an edge has not yet voted on this suspect, and would still be credible after accusing it. */
  mayVerify(edge: Member, { contact: { id: suspect } }: Member): boolean {
    const { id } = edge.contact;
    const hasAccused = this.#reports.by(id).some(({ subject, kind }) => subject === suspect && kind !== "waiting");
    if (hasAccused || this.#supporters.get(suspect)?.ids.has(id)) return false;
    return this.by(edge, DISCREDITING).accusations.length < DISCREDITED_BY.most - 1;
  }

  /**
   * Counts a suspect's verifiers as its supporters until they accuse it. The children that the verifiers replace keep
   * their votes, unless the verifiers are more than a quorum.
   */
  setVerifiers(suspect: Member, verifiers: readonly Member[], nowMs: number): void {
    const ids = verifiers.map(({ contact }) => contact.id);
    const earlier = ids.length > QUORUMS.toDemote.most ? [] : this.#supportersOf(suspect, nowMs);
    this.#supporters.set(suspect.contact.id, { ids: new Set([...earlier, ...ids]), atMs: nowMs });
  }

  /** Drops the accusations of these kinds against an edge, and the votes of its supporters. */
  close({ contact: { id } }: Member, kinds: readonly AccusationKind[]): void {
    this.#supporters.delete(id);
    this.#reports.delete(this.#reports.about(id).filter(({ kind }) => kinds.includes(kind)));
  }

  /** Drops the accusations of lateness by and against an edge, because its shortage of CPU explains both. */
  excuse({ contact: { id } }: Member): void {
    const excused = [...this.#reports.about(id), ...this.#reports.by(id)].filter(isOfLateness);
    this.#reports.delete(excused);
    this.#endVotes(excused.map(({ subject }) => subject));
  }

  /** Forgets old accusations, and those that `isVoid` picks. */
  expire(isVoid: (accusation: Accusation) => boolean, nowMs: number): void {
    for (const [id, { atMs }] of this.#supporters) if (nowMs - atMs > MEMORY_MS) this.#supporters.delete(id);
    const { subjects } = this.#reports;
    this.#reports.expire(nowMs - MEMORY_MS, isVoid);
    this.#endVotes(subjects);
  }

  /** Forgets the supporters of each of these edges that is no longer accused. */
  #endVotes(ids: readonly string[]): void {
    for (const id of ids) if (this.#reports.about(id).length === 0) this.#supporters.delete(id);
  }

  /** The first accusation of each edge on that side. Only members count, so one machine cannot vote under many names. */
  #oneEach(reports: Filed<Accusation>[], side: "reporter" | "subject", kinds: readonly string[]): Filed<Accusation>[] {
    const found = new Map<string, Filed<Accusation>>();
    for (const report of reports) {
      const id = report[side];
      if (kinds.includes(report.kind) && !found.has(id) && this.#deps.members.byId(id)) found.set(id, report);
    }
    return [...found.values()];
  }

  #supportersOf(parent: Member, nowMs: number): string[] {
    const { id } = parent.contact;
    const [first] = this.#reports.about(id);
    // The children that the parent had at the first accusation have had as much time as that accuser.
    const fromMs = Math.max(nowMs - SUPPORTS_AFTER_MS, (first?.sinceMs ?? nowMs) - 1);
    const settled = [...this.#deps.assignments.childrenOf(parent)].filter(([, { sinceMs }]) => sinceMs <= fromMs);
    return [...new Set([...settled.map(([child]) => child.contact.id), ...(this.#supporters.get(id)?.ids ?? [])])];
  }

  #membersNamed(ids: readonly string[]): Member[] {
    return ids.flatMap((id) => this.#deps.members.byId(id) ?? []);
  }
}

/** Whether an accusation rests on blocks that came late or not at all, which an overload can cause. */
export function isOfLateness({ kind }: Pick<Accusation, "kind">): boolean {
  return kind !== "forging" && kind !== "replaying";
}
