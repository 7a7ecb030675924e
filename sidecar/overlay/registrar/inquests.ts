import type { LinkReport } from "../../../proto/generated/halocast/v1/block.ts";
import type { Accusation, Complaint, Echo, Feed, Heartbeat } from "../../../proto/generated/halocast/v1/session.ts";
import { carries } from "../block.ts";
import { isFailing, Jury } from "../detection/jury.ts";
import { convicts } from "../detection/verdict.ts";
import { Queue } from "../queue.ts";
import { Probes } from "./probes.ts";
import type { Profiler } from "./profiler.ts";
import type { Entry, Roster } from "./roster.ts";
import type { BadLink, Judge, Sanctions } from "./sanctions.ts";
import type { Tell } from "./seating.ts";

const MAX_LINKS = 100_000;
const MAX_ACCUSING_LINKS = 32;
/** A link that has failed for this long, with no other witness against its parent, is at fault itself. */
const LONE_LINK_MS = 1000;
/** An edge with no more subscriptions than this may have just one child, so successive ones bear each other out. */
const FEW_CHILDREN = 2;

export interface InquestHost {
  readonly roster: Roster;
  readonly profiler: Profiler;
  readonly sanctions: Sanctions;
  readonly tell: Tell;
}

/**
 * Decides what is at fault when blocks do not arrive: a link, or an edge. It confirms the leaders' accusations, and is
 * itself the leader of every edge that has none, or whose own has failed.
 */
export class Inquests {
  readonly #host: InquestHost;
  readonly #probes = new Probes();
  readonly #jury = new Jury(MAX_LINKS);
  /** Links that are known to be bad, and wait for a verdict on their parent. */
  readonly #suspended = new Queue<{ link: BadLink; sinceMs: number }>();

  constructor(host: InquestHost) {
    this.#host = host;
  }

  left({ contact }: Entry): void {
    this.#probes.forget(contact.id);
    this.#jury.close(contact.id);
  }

  heard(edge: Entry, heartbeat: Heartbeat, nowMs: number): void {
    if (!edge.conduct.heard(heartbeat) || heartbeat.children === 0 || !this.#host.sanctions.mayExpel(edge)) return;
    const parent = edge.contact.id;
    const links = [...this.#host.roster].flatMap(({ contact, assigned = [] }) =>
      assigned
        .filter((feed) => feed.parent?.id === parent)
        .map(({ stripe }): BadLink => ({ parent, child: contact.id, stripe, fault: "slow" })),
    );
    this.#expel(edge, "registrar", links, nowMs);
  }

  complaint(child: Entry, complaint: Complaint, nowMs: number): void {
    const parent = this.#host.roster.byId(complaint.parent);
    // Nothing stands behind the store, so an overloaded one is better than none.
    if (!parent || parent.role === "store") return;
    this.#probe(parent, child, complaint, nowMs);
    if (complaint.overdueSequence !== undefined) return;
    this.#host.sanctions.separate({ parent: complaint.parent, child: child.contact.id, fault: "broken" }, nowMs);
  }

  /** A block that was sent and has not arrived is evidence against the link, its parent, and the parent's uplink. */
  echo(sender: Entry, echo: Echo, nowMs: number): void {
    const parent = sender.contact.id;
    const { child = "", sequence = 0, downlinkClear, unproven } = this.#probes.echoed(parent, echo, nowMs) ?? {};
    const witness = this.#host.roster.byId(child);
    const feed = witness?.assigned?.find((one) => one.parent?.id === parent && carries(one, sequence));
    if (!witness || !feed) return;
    const { stripe, leader } = feed;
    const link = { parent, child, stripe, fault: "slow" } as const;
    if (sender.role !== "edge" || !downlinkClear || echo.backlogged) return this.#host.sanctions.separate(link, nowMs);
    const finding = { suspect: parent, witness: child, stripe, leader, throughput: 0, losses: 0, atMs: nowMs };
    if (unproven && this.#jury.adopt(finding, nowMs) && this.#try(finding, "registrar", nowMs)) return;
    // A child that moved at once could bear no more witness, and a failing edge would just be given others.
    const isKnown = witness.separations.remembers(parent) || this.#host.profiler.isOverstated(sender);
    if (isKnown) this.#giveUp(link, nowMs);
    else this.#suspended.push({ link, sinceMs: nowMs });
  }

  /** From a witness or a router that has no other way to the leader, or has had no answer from it. */
  report(report: LinkReport, nowMs: number): void {
    const feed = this.#feedOf(report, nowMs);
    const testimony = feed && this.#jury.hear({ ...report, leader: feed.leader }, nowMs);
    if (!testimony || this.#try(testimony, "registrar", nowMs)) return;
    const leader = this.#host.roster.byId(feed.leader);
    if (leader) this.#host.tell(leader, { $case: "report", value: report });
    if (nowMs - (testimony.failingSinceMs ?? nowMs) >= LONE_LINK_MS) this.#giveUp(badLinkOf(testimony), nowMs);
  }

  accusation({ contact }: Entry, { links }: Accusation, nowMs: number): void {
    const valid = links.slice(0, MAX_ACCUSING_LINKS).filter((link) => this.#feedOf(link, nowMs)?.leader === contact.id);
    const [adopted] = valid.flatMap((link) => this.#jury.adopt({ ...link, leader: contact.id }, nowMs) ?? []);
    if (adopted) this.#try(adopted, "leader", nowMs);
  }

  /** Gives the probed peers more time. */
  postpone(byMs: number): void {
    this.#probes.postpone(byMs);
  }

  /** Gives up the links that have waited long enough, and returns the peers that have not answered a probe. */
  advance(nowMs: number): Entry[] {
    while (nowMs - (this.#suspended.peek()?.sinceMs ?? nowMs) >= LONE_LINK_MS) {
      const { link } = this.#suspended.shift() ?? {};
      if (link) this.#giveUp(link, nowMs);
    }
    return [...this.#probes.takeSilent(nowMs)].flatMap((id) => this.#host.roster.byId(id) ?? []);
  }

  /** Only a peer's child can be a witness against it. */
  #feedOf({ witness, suspect, stripe }: LinkReport, nowMs: number): Feed | undefined {
    const { assigned = [], retiring = [] } = this.#host.roster.byId(witness) ?? {};
    const feeds = [...assigned, ...retiring.flatMap(({ feed, untilMs }) => (nowMs < untilMs ? [feed] : []))];
    return feeds.find((feed) => feed.parent?.id === suspect && feed.stripe === stripe);
  }

  /** Returns whether the suspect was expelled. A topology gives a leader only to an edge that forwards two stripes. */
  #try({ suspect, leader }: LinkReport, judge: Judge, nowMs: number): boolean {
    const edge = this.#host.roster.byId(suspect);
    if (!edge || edge.profile.isDraining(nowMs)) return false;
    const links = this.#jury.against(suspect, nowMs);
    if (!convicts(links, { stripes: leader ? 2 : 1, children: edge.heartbeat?.children ?? 0 })) return false;
    return this.#expel(edge, judge, links.filter(isFailing).map(badLinkOf), nowMs);
  }

  #giveUp(link: BadLink, nowMs: number): void {
    const { roster, sanctions, profiler } = this.#host;
    const edge = roster.byId(link.parent);
    if (!edge || !sanctions.isLinked(link)) return;
    const isAgain = edge.conduct.blamed(link.child, nowMs);
    if (isAgain && (edge.heartbeat?.children ?? 0) <= FEW_CHILDREN && this.#expel(edge, "registrar", [link], nowMs))
      return;
    sanctions.separate(link, nowMs);
    profiler.lagged(link.child, { parent: link.parent, pace: 0, feeds: 0 }, nowMs);
  }

  #expel(edge: Entry, judge: Judge, links: readonly BadLink[], nowMs: number): boolean {
    if (!this.#host.sanctions.expel(edge, judge, links, nowMs)) return false;
    this.#jury.close(edge.contact.id);
    // It may be dead, and then need not wait out its heartbeats.
    this.#probe(edge, edge, { parent: edge.contact.id, downlinkClear: false, unproven: false }, nowMs);
    return true;
  }

  #probe(parent: Entry, asker: Entry, complaint: Complaint, nowMs: number): void {
    const probe = this.#probes.open(asker.contact.id, asker.heartbeat?.roundTripMs ?? 0, complaint, nowMs);
    if (probe) this.#host.tell(parent, { $case: "probe", value: probe });
  }
}

function badLinkOf({ suspect, witness, stripe, throughput, losses }: LinkReport): BadLink {
  return { parent: suspect, child: witness, stripe, fault: losses > 1 - throughput ? "lossy" : "slow" };
}
