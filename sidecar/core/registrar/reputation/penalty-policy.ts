import {
  CHEATING,
  FAILING,
  isOfLateness,
  type Accusation,
  type Accusations,
  type Tally,
} from "../evidence/accusations.ts";
import type { ChallengeScheduler } from "../evidence/challenge-scheduler.ts";
import type { Demotion } from "../health/demotion.ts";
import type { Blacklist } from "../membership/blacklist.ts";
import type { Membership } from "../membership/membership.ts";
import type { BadLink, Offence } from "../state/actions.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import type { Overloads } from "../state/overloads.ts";
import type { Tuning } from "../tuning/tuning.ts";

/** Purandare's h over his k (7.2.1.1): three reports bring a warning, and five the blacklist. */
const WARNING_SHARE = 3 / 5;
/** How old an accusation must be before it counts, where time may show an innocent cause. */
const RIPE_MS = {
  /** The edge may have crashed. */
  failing: 1000,
  /** The stream may have outgrown the tuned bitrate. */
  withholding: 2000,
  /** The parents that the edge accuses may be found to cheat. */
  falseReport: 3000,
};
/** All parents fall short for a while before the tuning has caught up with a surge, and for a while after. */
const SURGE_MS = 5000;
/** When more edges than this share seem to withhold or to lie, the cause is a common one. */
const MOST_BLACKLISTED_SHARE = 1 / 3;
/** A suspected liar gets no verifiers. With no children it is placed anew, under parents that it has not accused yet. */
const CHALLENGE_TIMING = { parent: { afterMs: 400, delayMs: 0 }, child: { afterMs: 400, delayMs: undefined } };

interface Deps {
  readonly members: MemberTable;
  readonly outbox: Outbox;
  readonly overloads: Overloads;
  readonly tuning: Tuning;
  readonly accusations: Accusations;
  readonly challengeScheduler: ChallengeScheduler;
  readonly demotion: Demotion;
  readonly blacklist: Blacklist;
  readonly membership: Membership;
}

/** Turns tallies of accusations into a warning, the blacklist or a demotion. Too few accusers bring a challenge instead. */
export class PenaltyPolicy {
  readonly #deps: Deps;
  readonly #warned = new WeakSet<Member>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  advance(nowMs: number): void {
    const { members, overloads, tuning, accusations } = this.#deps;
    const hasCommonCause = ({ kind, atMs }: Accusation): boolean =>
      (kind === "withholding" && atMs < tuning.surgedAtMs + SURGE_MS) ||
      (overloads.hasSource(nowMs) && isOfLateness({ kind }));
    accusations.expire(hasCommonCause, nowMs);
    for (const parent of accusations.accused) this.#judgeParent(parent, nowMs);
    for (const child of accusations.accusers) if (members.has(child)) this.#judgeChild(child, nowMs);
  }

  /** Blacklists an edge and ends its session. An offence that the registrar has seen itself needs no witnesses. */
  blacklist(edge: Member, offence: Offence, witnesses: string[], nowMs: number): void {
    const { outbox, accusations, blacklist, membership } = this.#deps;
    const forMs = blacklist.add(edge.credential, nowMs);
    outbox.add({ type: "blacklisted", id: edge.contact.id, offence, witnesses, forMs });
    accusations.close(edge, [...CHEATING, ...FAILING]);
    membership.drop(edge, `it is blacklisted for ${offence}`);
  }

  /** Warns an edge, once in each session. */
  warn(edge: Member, offence: Offence, witnesses: string[]): void {
    if (this.#warned.has(edge)) return;
    this.#warned.add(edge);
    this.#deps.outbox.add({ type: "warned", id: edge.contact.id, offence, witnesses });
    this.#deps.outbox.tell(edge, { $case: "warning", value: { reason: offence } });
  }

  #judgeParent(parent: Member, nowMs: number): void {
    const { accusations, challengeScheduler, demotion } = this.#deps;
    const cheating = accusations.against(parent, CHEATING, nowMs);
    const [first] = cheating.accusations;
    if (first) {
      const isRipe = first.kind !== "withholding" || nowMs - first.sinceMs >= RIPE_MS.withholding;
      if (this.#penalise(parent, cheating, first.kind as Offence, isRipe, nowMs)) return;
    }
    const failing = accusations.against(parent, FAILING, nowMs);
    const isGrave = failing.accusations.some(({ kind }) => kind === "falseStarvation");
    const isRipe = isGrave || failing.accusations.some(({ sinceMs }) => nowMs - sinceMs >= RIPE_MS.failing);
    if (isRipe && accusations.suffices(failing, "toDemote"))
      return void demotion.demote(parent, "registrar", failing.accusations.map(slowLinkOf), nowMs, isGrave);
    challengeScheduler.consider(parent, cheating, CHALLENGE_TIMING.parent, nowMs);
    if (isRipe) challengeScheduler.consider(parent, failing, CHALLENGE_TIMING.parent, nowMs);
  }

  /** Judges whether an edge sends false reports. */
  #judgeChild(child: Member, nowMs: number): void {
    const all = this.#deps.accusations.by(child, CHEATING);
    // An edge may have the bad luck of several cheats for parents, so those are judged first.
    const tally = { ...all, accusations: all.accusations.filter(({ subject }) => !this.#isInDoubt(subject, nowMs)) };
    // A cheat's first victim would look like a liar for a moment.
    const isRipe = nowMs - (tally.accusations[0]?.sinceMs ?? nowMs) >= RIPE_MS.falseReport;
    if (!isRipe || this.#penalise(child, tally, "slander", true, nowMs)) return;
    if (tally.accusations.length > 1)
      this.#deps.challengeScheduler.consider(child, tally, CHALLENGE_TIMING.child, nowMs);
  }

  #isInDoubt(id: string, nowMs: number): boolean {
    const parent = this.#deps.members.byId(id);
    if (!parent) return false;
    const { accusations, voters } = this.#deps.accusations.against(parent, CHEATING, nowMs);
    return this.#deps.challengeScheduler.has(parent) || (accusations.length > 1 && 2 * accusations.length >= voters);
  }

  /** Warns or blacklists an edge, as far as the tally allows. Returns whether the tally suffices for the blacklist. */
  #penalise(edge: Member, tally: Tally, offence: Offence, isRipe: boolean, nowMs: number): boolean {
    const { members, accusations, blacklist } = this.#deps;
    const witnesses = tally.accusations.map(({ subject, reporter }) => (offence === "slander" ? subject : reporter));
    const enoughToWarn = Math.max(WARNING_SHARE * accusations.quorum("toBlacklist"), tally.voters / 2);
    if (witnesses.length >= enoughToWarn) this.warn(edge, offence, witnesses);
    if (!accusations.suffices(tally, "toBlacklist")) return false;
    const isCommon = blacklist.size >= MOST_BLACKLISTED_SHARE * (members.edges + blacklist.size);
    if (isRipe && (!isCommon || offence === "forging" || offence === "replaying"))
      this.blacklist(edge, offence, witnesses, nowMs);
    return true;
  }
}

function slowLinkOf({ subject, reporter }: Accusation): BadLink {
  return { parent: subject, child: reporter, fault: "slow" };
}
