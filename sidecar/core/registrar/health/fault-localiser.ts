import type { LinkReport } from "../../../../proto/generated/halocast/v1/block.ts";
import type {
  LeaderVerdict,
  StallReport,
  ProbeResponse,
  Feed,
} from "../../../../proto/generated/halocast/v1/session.ts";
import { carries } from "../../../../common/model/block.ts";
import { MAX_ACCUSING_LINKS } from "../../protocol/report-limits.ts";
import { isFailing, LinkScores } from "../../protocol/link-scores.ts";
import { hasValidHmac } from "../../protocol/report-hmac.ts";
import { convicts } from "../../protocol/verdict.ts";
import { Queue } from "../../../../common/base/queue.ts";
import { FAILING, type Disputes } from "../evidence/accusations.ts";
import type { ChallengeScheduler } from "../evidence/challenge-scheduler.ts";
import type { Links } from "../placement/links.ts";
import type { Inquiry, Probes } from "../evidence/probes.ts";
import type { Profiler } from "./profiler.ts";
import type { LoadShedding } from "./load-shedding.ts";
import { recentFeeds, type Member, type MemberTable } from "../state/member-table.ts";
import type { Demotion } from "./demotion.ts";
import type { BadLink, Judge } from "../state/actions.ts";
import type { Tell } from "../placement/placement.ts";

const MAX_LINKS = 100_000;
/** A link that has failed for this long, with no other witness against its parent, is at fault itself. */
const LONE_LINK_MS = 1000;
/** A link that keeps this pace is worth more with less to send than expelled, so the profiler hears of it first. */
const WORKABLE = 0.45;
/** A suspect that is dead shows it in the recess, by a probe, and no juror need suffer it. */
const SUMMONS = { afterMs: 0, recessMs: 1250 };
const NO_HMAC = new Uint8Array();

export interface FaultLocaliserHost {
  readonly members: MemberTable;
  readonly links: Links;
  readonly probes: Probes;
  readonly disputes: Disputes;
  readonly challengeScheduler: ChallengeScheduler;
  readonly profiler: Profiler;
  readonly demotion: Demotion;
  readonly loadShedding: LoadShedding;
  readonly tell: Tell;
  hmacKeyOf(member: Member): Uint8Array;
}

/**
 * Decides what is at fault when blocks do not arrive: a link, or an edge. It confirms the leaders' accusations, and is
 * itself the leader of every edge that has none, or whose own has failed.
 */
export class FaultLocaliser {
  readonly #host: FaultLocaliserHost;
  readonly #jury = new LinkScores(MAX_LINKS);
  /** Links that are known to be bad, and wait for a verdict on their parent. */
  readonly #suspended = new Queue<{ link: BadLink; sinceMs: number }>();

  constructor(host: FaultLocaliserHost) {
    this.#host = host;
  }

  left({ contact }: Member): void {
    this.#jury.close(contact.id);
    this.#host.disputes.close(contact.id, FAILING);
  }

  /** Forgets the reports against an edge that a shortage of CPU explains. */
  excuse({ contact }: Member): void {
    this.#jury.close(contact.id);
  }

  stallReport(child: Member, { parent: id, overdueSequence: sequence, ...rest }: StallReport, nowMs: number): void {
    const { members, probes, disputes, demotion } = this.#host;
    const parent = members.byId(id);
    // Nothing stands behind the store, so an overloaded one is better than none.
    if (!parent || parent.role === "store" || !recentFeeds(child, nowMs).some((feed) => feed.parent?.id === id)) return;
    if (sequence !== undefined && this.#host.loadShedding.explains(child, parent, nowMs)) return;
    probes.ask(parent, child, { ...rest, sequence, cause: "stallReport" }, nowMs);
    const link = { parent: id, child: child.contact.id, fault: "broken" } as const;
    if (sequence !== undefined || !demotion.isLinked(link)) return;
    disputes.add(child, parent, "failing", nowMs);
    demotion.avoidLink(link, nowMs);
  }

  /** A block that was sent and has not arrived is evidence against the link, its parent, and the parent's uplink. */
  kept(
    { parent: sender, child: witness, sequence = 0, ...said }: Inquiry,
    probeResponse: ProbeResponse,
    nowMs: number,
  ): void {
    const [parent, child] = [sender.contact.id, witness.contact.id];
    const feed = witness.assigned?.find((one) => one.parent?.id === parent && carries(one, sequence));
    if (!feed || said.linkSound || this.#host.loadShedding.explains(witness, sender, nowMs)) return;
    const { stripe, leader } = feed;
    const link = { parent, child, stripe, fault: "slow" } as const;
    if (sender.role !== "edge" || !said.downlinkClear || probeResponse.backlogged) {
      this.#host.disputes.add(witness, sender, "hindered", nowMs);
      return this.#host.demotion.avoidLink(link, nowMs);
    }
    const finding = {
      suspect: parent,
      witness: child,
      stripe,
      leader,
      throughput: 0,
      losses: 0,
      atMs: nowMs,
      hmac: NO_HMAC,
    };
    if (said.unproven && this.#jury.adopt(finding, nowMs) && this.#try(finding, "registrar", nowMs)) return;
    // A child that moved at once could bear no more witness, and a failing edge would just be given others.
    const isKnown = witness.parentBackoff.remembers(parent, nowMs) || this.#host.profiler.isOverstated(sender);
    if (isKnown) this.#giveUp(link, nowMs);
    else this.#suspended.push({ link, sinceMs: nowMs });
  }

  /** From a witness or a router that has no other way to the leader, or has had no answer from it. */
  report(report: LinkReport, nowMs: number): void {
    const feed = this.#feedOf(report, nowMs);
    const testimony = feed && this.#jury.hear({ ...report, leader: feed.leader }, nowMs);
    if (testimony && report.throughput >= WORKABLE && report.throughput < 1) this.#host.profiler.slowed(report, nowMs);
    if (!testimony || this.#try(testimony, "registrar", nowMs)) return;
    const leader = this.#host.members.byId(feed.leader);
    if (leader) this.#host.tell(leader, { $case: "report", value: { ...report, leader: feed.leader } });
    if (nowMs - (testimony.failingSinceMs ?? nowMs) >= LONE_LINK_MS) this.#giveUp(badLinkOf(testimony), nowMs);
  }

  leaderVerdict({ contact }: Member, { links }: LeaderVerdict, nowMs: number): void {
    const valid = links.slice(0, MAX_ACCUSING_LINKS).filter((link) => this.#feedOf(link, nowMs)?.leader === contact.id);
    const [adopted] = valid.flatMap((link) => this.#jury.adopt({ ...link, leader: contact.id }, nowMs) ?? []);
    if (adopted) this.#try(adopted, "leader", nowMs);
  }

  /** Gives up the links that have waited long enough. */
  advance(nowMs: number): void {
    while (nowMs - (this.#suspended.peek()?.sinceMs ?? nowMs) >= LONE_LINK_MS) {
      const { link } = this.#suspended.shift() ?? {};
      if (link) this.#giveUp(link, nowMs);
    }
  }

  /** The feed that a report is evidence on. Only a peer's child can be a witness against it, and only under its own seal. */
  #feedOf(report: LinkReport, nowMs: number): Feed | undefined {
    const witness = this.#host.members.byId(report.witness);
    if (!witness || !hasValidHmac(report, this.#host.hmacKeyOf(witness))) return undefined;
    const feed = recentFeeds(witness, nowMs).find(
      ({ parent, stripe }) => parent?.id === report.suspect && stripe === report.stripe,
    );
    const suspect = this.#host.members.byId(report.suspect);
    return feed && suspect && this.#host.loadShedding.explains(witness, suspect, nowMs) ? undefined : feed;
  }

  /**
   * Returns whether the suspect was expelled. Two witnesses rule out chance, but not a plot: until there is a quorum,
   * the suspect only gets a hearing. A topology gives a leader only to an edge that forwards two stripes.
   */
  #try({ suspect, leader }: LinkReport, judge: Judge, nowMs: number): boolean {
    const { members, disputes, demotion, probes, challengeScheduler } = this.#host;
    const edge = members.byId(suspect);
    if (!edge || edge.isDemoted || edge.profile.isDraining(nowMs)) return false;
    const links = this.#jury.against(suspect, nowMs);
    if (!convicts(links, { stripes: leader ? 2 : 1, children: edge.heartbeat?.children ?? 0 })) return false;
    for (const witness of links.flatMap((link) => members.byId(link.witness) ?? []))
      disputes.add(witness, edge, "failing", nowMs);
    if (this.#isOutvoted(edge, nowMs) && this.#demote(edge, judge, links.filter(isFailing).map(badLinkOf), nowMs))
      return true;
    for (const link of links) demotion.avoidLink(badLinkOf(link), nowMs);
    challengeScheduler.summon(edge, disputes.against(edge, FAILING, nowMs), SUMMONS, nowMs);
    probes.ask(edge, edge, { cause: "suspicion" }, nowMs);
    return false;
  }

  #giveUp(link: BadLink, nowMs: number): void {
    const { members, demotion, profiler, disputes } = this.#host;
    const [edge, child] = [members.byId(link.parent), members.byId(link.child)];
    if (!edge || !child || !demotion.isLinked(link) || this.#host.loadShedding.explains(child, edge, nowMs)) return;
    disputes.add(child, edge, "failing", nowMs);
    if (this.#isOutvoted(edge, nowMs) && this.#demote(edge, "registrar", [link], nowMs)) return;
    demotion.avoidLink(link, nowMs);
    profiler.lagged(child, edge, { pace: 0, feeds: 0 }, nowMs);
  }

  #isOutvoted(edge: Member, nowMs: number): boolean {
    const { disputes } = this.#host;
    return disputes.carries(disputes.against(edge, FAILING, nowMs), "toDemote");
  }

  #demote(edge: Member, judge: Judge, links: readonly BadLink[], nowMs: number): boolean {
    if (!this.#host.demotion.demote(edge, judge, links, nowMs)) return false;
    this.#jury.close(edge.contact.id);
    // It may be dead, and then need not wait out its heartbeats.
    this.#host.probes.ask(edge, edge, { cause: "suspicion" }, nowMs);
    return true;
  }
}

function badLinkOf({ suspect, witness, stripe, throughput, losses }: LinkReport): BadLink {
  return { parent: suspect, child: witness, stripe, fault: losses > 1 - throughput ? "lossy" : "slow" };
}
