import type { LinkReport } from "../../../../proto/generated/halocast/v1/block.ts";
import type { Feed, LeaderVerdict, StallReport } from "../../../../proto/generated/halocast/v1/session.ts";
import { Queue } from "../../../../common/base/queue.ts";
import { carries } from "../../../../common/model/block.ts";
import { isFailing, LinkScores } from "../../protocol/link-scores.ts";
import { hasValidHmac, hmacKeyOf } from "../../protocol/report-hmac.ts";
import { MAX_ACCUSING_LINKS } from "../../protocol/report-limits.ts";
import { convicts } from "../../protocol/verdict.ts";
import type { Uplinks } from "../bandwidth/uplinks.ts";
import { FAILING, type Accusations } from "../evidence/accusations.ts";
import { LIVENESS_CHECK_MS, type ChallengeScheduler } from "../evidence/challenge-scheduler.ts";
import type { ProbeResult, Probes } from "../evidence/probes.ts";
import type { Assignments } from "../placement/assignments.ts";
import type { BadLink, Judge } from "../state/actions.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import type { Overloads } from "../state/overloads.ts";
import type { Suspensions } from "../state/suspensions.ts";
import type { Demotion } from "./demotion.ts";
import type { LinkAvoidance } from "./link-avoidance.ts";
import type { LoadShedding } from "./load-shedding.ts";
import type { Profiler } from "./profiler.ts";

const MAX_LINKS = 100_000;
/** A link that has failed for this long, with no other witness against its parent, is at fault itself. */
const LONE_LINK_MS = 1000;
/** A parent whose link keeps this pace is of more use with less to send than demoted, so the profiler is told first. */
const WORKABLE_PACE = 0.45;
/** Evidence against an edge may be this much older than the lag that the edge then reports. */
const BEFORE_LAG_MS = 2000;
const CHALLENGE_TIMING = { afterMs: 0, delayMs: LIVENESS_CHECK_MS };
/** The time from an edge's joining until it has found that it is public, and a private edge that it cannot dial it. */
const CONFINEMENT_KNOWN_MS = 6000;
/** The measurements of a link that a probe has found to deliver nothing. */
const DEAD_LINK = { throughput: 0, losses: 0, hmac: new Uint8Array() };

interface Deps {
  readonly members: MemberTable;
  readonly outbox: Outbox;
  readonly overloads: Overloads;
  readonly demoted: Pick<Suspensions, "has">;
  readonly uplinks: Uplinks;
  readonly assignments: Assignments;
  readonly probes: Probes;
  readonly accusations: Accusations;
  readonly challengeScheduler: ChallengeScheduler;
  readonly linkAvoidance: LinkAvoidance;
  readonly profiler: Profiler;
  readonly demotion: Demotion;
  readonly loadShedding: LoadShedding;
  /** The secret from which each session's HMAC key is derived. */
  readonly secret: Uint8Array;
}

/**
 * Decides what is at fault when blocks do not arrive (a link, an edge or a shortage of CPU), and picks the remedy.
 * It checks the leaders' verdicts, and is itself the leader of every edge that has none, or whose leader has failed.
 */
export class FaultLocaliser {
  readonly #deps: Deps;
  readonly #scores = new LinkScores(MAX_LINKS);
  /** The links that are known to be bad and wait for a verdict on their parent, the oldest first. */
  readonly #pending = new Queue<{ link: BadLink; sinceMs: number }>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  left(member: Member): void {
    this.#scores.close(member.contact.id);
    this.#deps.accusations.close(member, FAILING);
  }

  /**
   * Takes a peer's report that it has been short of CPU. Its children notice a long lag before the peer can report it,
   * so what was held against it meanwhile is taken back. A demotion becomes load shedding, so a liar gains nothing.
   */
  loopLag(peer: Member, loopLagMs: number | undefined, nowMs: number): void {
    if (loopLagMs === undefined) return;
    const { overloads, accusations, profiler, demotion, loadShedding } = this.#deps;
    const lagMs = overloads.note(peer, loopLagMs, nowMs);
    if (peer.role !== "edge") return;
    const sinceMs = nowMs - lagMs - BEFORE_LAG_MS;
    accusations.excuse(peer);
    this.#scores.close(peer.contact.id);
    profiler.excuse(peer, sinceMs);
    if (demotion.excuse(peer, sinceMs)) loadShedding.shed(peer, nowMs);
    else loadShedding.lagged(peer, lagMs, nowMs);
  }

  /** Probes a parent whose child waits for a block. A report that names no block says that the link is broken. */
  stallReport(child: Member, { parent: id, overdueSequence: sequence, ...rest }: StallReport, nowMs: number): void {
    const { members, overloads, assignments, probes, accusations, linkAvoidance, loadShedding } = this.#deps;
    const parent = members.byId(id);
    // Nothing stands behind the store, so an overloaded store is better than none.
    if (!parent || parent.role === "store" || assignments.recentFeedsFrom(id, child, nowMs).length === 0) return;
    if (mayBeFirewalled(child, parent, nowMs)) {
      probes.checkAlive(parent, nowMs);
      return linkAvoidance.avoid({ parent: id, child: child.contact.id, fault: "broken" }, nowMs);
    }
    if (sequence !== undefined && overloads.explainsWait(child, parent, nowMs))
      return loadShedding.childWaits(child, parent, nowMs);
    probes.ask({ ...rest, cause: "stallReport", parent, child, sequence }, nowMs);
    if (sequence !== undefined || assignments.feedsFrom(id, child).length === 0) return;
    accusations.add(child, parent, "failing", nowMs);
    linkAvoidance.avoid({ parent: id, child: child.contact.id, fault: "broken" }, nowMs);
  }

  /** Takes the answer to that probe. A block that the parent had in time is evidence against the link and the parent. */
  parentAnswered(result: ProbeResult, nowMs: number): void {
    const { overloads, uplinks, assignments, accusations, linkAvoidance, loadShedding } = this.#deps;
    const { parent, child, sequence = 0, response, unproven } = result;
    const [suspect, witness] = [parent.contact.id, child.contact.id];
    const hasFailedLately = linkAvoidance.hasFailedLately(child, parent, nowMs);
    // A link that has failed before, and now brings nothing at all, gets no benefit of the doubt.
    if (!result.wasInTime && !(unproven && hasFailedLately && response.heldForMs !== undefined)) return;
    const feed = assignments.feedsFrom(suspect, child).find((one) => carries(one, sequence));
    if (!feed || result.linkSound) return;
    if (overloads.explainsWait(child, parent, nowMs)) return loadShedding.childWaits(child, parent, nowMs);
    const { stripe, leader } = feed;
    const link = { parent: suspect, child: witness, stripe, fault: "slow" } as const;
    if (parent.role !== "edge" || !result.downlinkClear || response.backlogged) {
      accusations.add(child, parent, "hindered", nowMs);
      return linkAvoidance.avoid(link, nowMs);
    }
    const report = { ...DEAD_LINK, suspect, witness, stripe, leader, atMs: nowMs };
    if (unproven && this.#scores.adopt(report, nowMs) && this.#judge(report, "registrar", nowMs)) return;
    // A child that moved at once could report no more, and a failing edge would just be given other children.
    const isKnownBad = linkAvoidance.hasFailedLately(child, parent, nowMs) || uplinks.profiledBps(parent) !== undefined;
    if (isKnownBad) this.#giveUp(link, nowMs);
    else this.#pending.push({ link, sinceMs: nowMs });
  }

  /** Takes a link report from a witness or a router that has no way to the leader, or has had no answer from it. */
  linkReport(report: LinkReport, nowMs: number): void {
    const { members, outbox, profiler } = this.#deps;
    const { witness, suspect, throughput } = report;
    const feed = this.#accept(report, nowMs);
    const score = feed && this.#scores.hear({ ...report, leader: feed.leader }, nowMs);
    if (!score) return;
    if (throughput >= WORKABLE_PACE && throughput < 1) profiler.slowLink(witness, suspect, throughput, nowMs);
    if (this.#judge(score, "registrar", nowMs)) return;
    const leader = members.byId(feed.leader);
    if (leader) outbox.tell(leader, { $case: "report", value: { ...report, leader: feed.leader } });
    if (nowMs - (score.failingSinceMs ?? nowMs) >= LONE_LINK_MS) this.#giveUp(badLinkOf(score), nowMs);
  }

  leaderVerdict({ contact }: Member, { links }: LeaderVerdict, nowMs: number): void {
    const valid = links.slice(0, MAX_ACCUSING_LINKS).filter((link) => this.#accept(link, nowMs)?.leader === contact.id);
    const [adopted] = valid.flatMap((link) => this.#scores.adopt({ ...link, leader: contact.id }, nowMs) ?? []);
    if (adopted) this.#judge(adopted, "leader", nowMs);
  }

  /** Gives up the pending links that have waited long enough. */
  advance(nowMs: number): void {
    while (nowMs - (this.#pending.peek()?.sinceMs ?? nowMs) >= LONE_LINK_MS) {
      const { link } = this.#pending.shift() ?? {};
      if (link) this.#giveUp(link, nowMs);
    }
  }

  /**
   * Accepts a report as evidence, and returns the feed that it is about. The witness must be the suspect's child, and the
   * HMAC tag must be the witness's own. A report that an overload explains goes to load shedding instead.
   */
  #accept(report: LinkReport, nowMs: number): Feed | undefined {
    const { members, overloads, assignments, loadShedding, secret } = this.#deps;
    const [witness, suspect] = [members.byId(report.witness), members.byId(report.suspect)];
    if (!witness || !hasValidHmac(report, hmacKeyOf(secret, witness.session))) return undefined;
    if (suspect && mayBeFirewalled(witness, suspect, nowMs)) return undefined;
    const feed = assignments
      .recentFeedsFrom(report.suspect, witness, nowMs)
      .find((one) => one.stripe === report.stripe);
    if (!feed || !suspect || !overloads.explainsWait(witness, suspect, nowMs)) return feed;
    loadShedding.childWaits(witness, suspect, nowMs);
    return undefined;
  }

  /**
   * Acts on the scores of a suspect's links, and returns whether the suspect was demoted. Two witnesses rule out chance
   * but not collusion, so without a quorum the suspect is only challenged.
   */
  #judge({ suspect, leader }: LinkReport, judge: Judge, nowMs: number): boolean {
    const { members, demoted, uplinks, probes, accusations, challengeScheduler, linkAvoidance } = this.#deps;
    const edge = members.byId(suspect);
    if (!edge || demoted.has(edge) || uplinks.profiles.of(edge).isDraining(nowMs)) return false;
    const links = this.#scores.against(suspect, nowMs);
    // A topology gives a leader only to an edge that forwards two stripes.
    if (!convicts(links, { stripes: leader ? 2 : 1, children: edge.heartbeat?.children ?? 0 })) return false;
    for (const witness of links.flatMap((link) => members.byId(link.witness) ?? []))
      accusations.add(witness, edge, "failing", nowMs);
    if (this.#demoteOnQuorum(edge, judge, links.filter(isFailing).map(badLinkOf), nowMs)) return true;
    for (const link of links) linkAvoidance.avoid(badLinkOf(link), nowMs);
    challengeScheduler.consider(edge, accusations.against(edge, FAILING, nowMs), CHALLENGE_TIMING, nowMs);
    probes.checkAlive(edge, nowMs);
    return false;
  }

  /** Moves the child of a bad link, and counts the link against the parent and its uplink. */
  #giveUp(link: BadLink, nowMs: number): void {
    const { members, overloads, assignments, accusations, linkAvoidance, profiler, loadShedding } = this.#deps;
    const [parent, child] = [members.byId(link.parent), members.byId(link.child)];
    if (!parent || !child || assignments.feedsFrom(link.parent, child).length === 0) return;
    if (overloads.explainsWait(child, parent, nowMs)) return loadShedding.childWaits(child, parent, nowMs);
    accusations.add(child, parent, "failing", nowMs);
    if (this.#demoteOnQuorum(parent, "registrar", [link], nowMs)) return;
    linkAvoidance.avoid(link, nowMs);
    profiler.queued(child, parent, { pace: 0, feeds: 0 }, nowMs);
  }

  #demoteOnQuorum(edge: Member, judge: Judge, links: readonly BadLink[], nowMs: number): boolean {
    const { probes, accusations, demotion } = this.#deps;
    if (!accusations.suffices(accusations.against(edge, FAILING, nowMs), "toDemote")) return false;
    if (!demotion.demote(edge, judge, links, nowMs)) return false;
    this.#scores.close(edge.contact.id);
    probes.checkAlive(edge, nowMs);
    return true;
  }
}

/** Whether a link between a public and a private edge may fail because the private one is confined and has yet to find out. */
function mayBeFirewalled(a: Member, b: Member, nowMs: number): boolean {
  if (a.role !== "edge" || b.role !== "edge" || a.position.lan === b.position.lan) return false;
  const isNew = nowMs - Math.max(a.joinedAtMs, b.joinedAtMs) < CONFINEMENT_KNOWN_MS;
  return isNew && (a.position.nat === "public") !== (b.position.nat === "public");
}

function badLinkOf({ suspect, witness, stripe, throughput, losses }: LinkReport): BadLink {
  return { parent: suspect, child: witness, stripe, fault: losses > 1 - throughput ? "lossy" : "slow" };
}
