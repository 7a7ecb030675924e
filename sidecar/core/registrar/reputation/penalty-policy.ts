import type { Blacklist } from "../membership/blacklist.ts";
import {
  CHEATING,
  FAILING,
  isOfLateness,
  type Dispute,
  type Disputes,
  type Standing,
} from "../evidence/accusations.ts";
import type { ChallengeScheduler } from "../evidence/challenge-scheduler.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { Overloads } from "../state/overloads.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Demotion } from "../health/demotion.ts";
import type { BadLink, Finding, Offence } from "../state/actions.ts";
import type { Tell } from "../placement/placement.ts";

/** Purandare's h over his k (7.2.1.1): three complaints bring a warning, and five the blacklist. */
const WARNING_SHARE = 3 / 5;
/** How long a charge stands before it counts, where time may show an innocent cause. */
const RIPE_MS = {
  /** The edge may have crashed. */
  failing: 1000,
  /** The stream may have outgrown the plan. */
  withholding: 2000,
  /** The parents that it accuses may be found guilty. */
  slander: 3000,
};
/** All parents fall short for a while before the plan has caught up with a surge, and for a while after. */
const SURGE_MS = 5000;
/** When more edges than this seem to withhold or to lie, the cause is a common one. */
const MOST_BLACKLISTED_SHARE = 1 / 3;
const SUMMONS = { parent: { afterMs: 400, recessMs: 0 }, child: { afterMs: 400, recessMs: undefined } };

export interface PenaltyPolicyHost {
  readonly members: MemberTable;
  readonly tuning: Tuning;
  readonly overloads: Overloads;
  readonly challengeScheduler: ChallengeScheduler;
  readonly disputes: Disputes;
  readonly demotion: Demotion;
  readonly blacklist: Blacklist;
  readonly tell: Tell;
  found(finding: Finding): void;
  /** Ends its session. */
  drop(edge: Member, reason: string): void;
}

/** Gives verdicts on disputes: a warning, the blacklist, or expulsion; or where too few have spoken, a hearing. */
export class PenaltyPolicy {
  readonly #host: PenaltyPolicyHost;
  readonly #warned = new WeakSet<Member>();

  constructor(host: PenaltyPolicyHost) {
    this.#host = host;
  }

  advance(nowMs: number): void {
    const { disputes, tuning, members, overloads } = this.#host;
    const isSourceOverloaded = overloads.hasSource(nowMs);
    const isVoid = ({ charge, atMs }: Dispute): boolean =>
      (charge === "withholding" && atMs < tuning.surgedAtMs + SURGE_MS) || (isSourceOverloaded && isOfLateness(charge));
    disputes.sweep(isVoid, nowMs);
    for (const parent of disputes.accused) this.#tryParent(parent, nowMs);
    for (const child of disputes.accusers) if (members.byId(child.contact.id)) this.#tryChild(child, nowMs);
  }

  /** For what the registrar has seen itself, and so needs no witness. */
  convict(edge: Member, offence: Offence, witnesses: string[], nowMs: number): void {
    const { blacklist, disputes } = this.#host;
    const { id } = edge.contact;
    this.#host.found({ type: "blacklisted", id, offence, witnesses, forMs: blacklist.add(edge.credential, nowMs) });
    disputes.close(id, [...CHEATING, ...FAILING]);
    this.#host.drop(edge, `it is blacklisted for ${offence}`);
  }

  warn(edge: Member, offence: Offence, witnesses: string[]): void {
    if (this.#warned.has(edge)) return;
    this.#warned.add(edge);
    this.#host.found({ type: "warned", id: edge.contact.id, offence, witnesses });
    this.#host.tell(edge, { $case: "warning", value: { reason: offence } });
  }

  #tryParent(parent: Member, nowMs: number): void {
    const { disputes, demotion, challengeScheduler } = this.#host;
    const cheating = disputes.against(parent, CHEATING, nowMs);
    const [first] = cheating.disputes;
    const offence = first?.charge as (typeof CHEATING)[number];
    const ripeMs = offence === "withholding" ? RIPE_MS.withholding : 0;
    const isCheatingRipe = nowMs - (first?.sinceMs ?? nowMs) >= ripeMs;
    if (this.#judge(parent, cheating, offence, "accuser", isCheatingRipe, nowMs)) return;

    const failing = disputes.against(parent, FAILING, nowMs);
    const isRipe = failing.disputes.some((one) => one.charge === "starving" || nowMs - one.sinceMs >= RIPE_MS.failing);
    if (isRipe && disputes.carries(failing, "toDemote")) {
      const isStarving = failing.disputes.some(({ charge }) => charge === "starving");
      return void demotion.demote(parent, "registrar", linksOf(failing), nowMs, isStarving);
    }
    challengeScheduler.summon(parent, cheating, SUMMONS.parent, nowMs);
    if (isRipe) challengeScheduler.summon(parent, failing, SUMMONS.parent, nowMs);
  }

  #tryChild(child: Member, nowMs: number): void {
    const all = this.#host.disputes.by(child, CHEATING);
    // An edge may have the bad luck of several cheats for parents, so their cases come first.
    const standing = { ...all, disputes: all.disputes.filter(({ accused }) => !this.#isInDoubt(accused, nowMs)) };
    const isRipe = nowMs - (standing.disputes[0]?.sinceMs ?? nowMs) >= RIPE_MS.slander;
    // A cheat's first victim would look like a liar for a moment.
    if (!isRipe || this.#judge(child, standing, "slander", "accused", true, nowMs)) return;
    // With no children it is placed anew, under parents that it has not accused yet.
    if (standing.disputes.length > 1) this.#host.challengeScheduler.summon(child, standing, SUMMONS.child, nowMs);
  }

  #isInDoubt(id: string, nowMs: number): boolean {
    const parent = this.#host.members.byId(id);
    if (!parent) return false;
    const { disputes, verifiers } = this.#host.disputes.against(parent, CHEATING, nowMs);
    return this.#host.challengeScheduler.has(parent) || (disputes.length > 1 && 2 * disputes.length >= verifiers);
  }

  /** Returns whether the case is decided, or only waits to ripen. */
  #judge(
    edge: Member,
    standing: Standing,
    offence: Offence,
    side: "accuser" | "accused",
    isRipe: boolean,
    nowMs: number,
  ): boolean {
    const { disputes, blacklist, members } = this.#host;
    const witnesses = standing.disputes.map((dispute) => dispute[side]);
    const isSuspect =
      witnesses.length >= Math.max(WARNING_SHARE * disputes.quorum("toBlacklist"), standing.verifiers / 2);
    if (isSuspect) this.warn(edge, offence, witnesses);
    if (!disputes.carries(standing, "toBlacklist")) return false;
    const isCommon = blacklist.size >= MOST_BLACKLISTED_SHARE * (members.edges + blacklist.size);
    if (isRipe && (!isCommon || offence === "forging" || offence === "replaying"))
      this.convict(edge, offence, witnesses, nowMs);
    return true;
  }
}

function linksOf({ disputes }: Standing): BadLink[] {
  return disputes.map(({ accuser, accused }) => ({ parent: accused, child: accuser, fault: "slow" }));
}
