import type { LinkReport } from "../../../proto/generated/halocast/v1/block.ts";
import type { Accusation, Complaint, Echo, Feed } from "../../../proto/generated/halocast/v1/session.ts";
import { carries } from "../block.ts";
import { Jury } from "../detection/jury.ts";
import { convicts } from "../detection/verdict.ts";
import { Queue } from "../queue.ts";
import { Expulsions } from "./expulsions.ts";
import { Probes } from "./probes.ts";
import type { Profiler } from "./profiler.ts";
import type { Entry, Roster } from "./roster.ts";
import type { Seating, Tell } from "./seating.ts";

const MAX_LINKS = 100_000;
const MAX_ACCUSING_LINKS = 32;
/** A link that has failed for this long, with no other witness against its parent, is at fault itself. */
const LONE_LINK_MS = 1000;
/** When more edges than this seem to fail, the cause is a common one, and to expel them would only add to it. */
const MOST_EXPELLED_SHARE = 1 / 4;

export const LINK_FAULTS = ["broken", "slow", "lossy"] as const;
export const JUDGES = ["leader", "registrar"] as const;

export type Finding =
  /** The child gets another parent. */
  | { type: "badLink"; parent: string; child: string; fault: (typeof LINK_FAULTS)[number]; stripe?: number }
  | { type: "expelled"; id: string; forMs: number; judge: (typeof JUDGES)[number]; witnesses: string[] };

export interface InquestHost {
  readonly roster: Roster;
  readonly seating: Seating;
  readonly profiler: Profiler;
  readonly tell: Tell;
  found(finding: Finding): void;
}

/**
 * Decides who is at fault when blocks do not arrive: a link, which is then avoided, or an edge, which is expelled. It
 * confirms the leaders' accusations, and is itself the leader of every edge that has none, or whose own has failed.
 */
export class Inquests {
  readonly #host: InquestHost;
  readonly #probes = new Probes();
  readonly #jury = new Jury(MAX_LINKS);
  readonly #expulsions = new Expulsions();
  /** Links that are known to be bad, and wait for a verdict on their parent. */
  readonly #suspended = new Queue<{ link: BadLink; sinceMs: number }>();

  constructor(host: InquestHost) {
    this.#host = host;
  }

  joined(entry: Entry): void {
    entry.isExpelled = entry.role === "edge" && this.#expulsions.has(entry.contact.id);
  }

  left({ contact }: Entry): void {
    this.#probes.forget(contact.id);
    this.#jury.close(contact.id);
  }

  complaint(child: Entry, complaint: Complaint, nowMs: number): void {
    const parent = this.#host.roster.byId(complaint.parent);
    // Nothing stands behind the store, so an overloaded one is better than none.
    if (!parent || parent.role === "store") return;
    this.#probe(parent, child, complaint, nowMs);
    if (complaint.overdueSequence !== undefined) return;
    this.#separate({ parent: complaint.parent, child: child.contact.id, fault: "broken" }, nowMs);
  }

  /** A block that was sent and has not arrived is evidence against the link, and against the parent's uplink. */
  echo({ contact: { id: parent }, role }: Entry, echo: Echo, nowMs: number): void {
    const { child, sequence = 0, downlinkClear } = this.#probes.echoed(parent, echo, nowMs) ?? {};
    const witness = this.#host.roster.byId(child ?? "");
    if (!child || !witness) return;
    const stripe = witness.assigned?.find((feed) => carries(feed, sequence))?.stripe;
    const link = { parent, child, stripe, fault: "slow" } as const;
    if (!downlinkClear || echo.backlogged) return void this.#separate(link, nowMs);
    // A child that moved at once could bear no witness, and a failing edge would just be given others.
    if (role === "edge" && !witness.separations.remembers(parent)) this.#suspended.push({ link, sinceMs: nowMs });
    else this.#blameUplink(link, nowMs);
  }

  /** From a witness or a router that has no other way to the leader, or has had no answer from it. */
  report(report: LinkReport, nowMs: number): void {
    const feed = this.#feedOf(report);
    const testimony = feed && this.#jury.hear({ ...report, leader: feed.leader }, nowMs);
    if (!testimony || this.#tryPeer(testimony, "registrar", nowMs)) return;
    const leader = this.#host.roster.byId(feed.leader);
    if (leader) this.#host.tell(leader, { $case: "report", value: report });
    if (nowMs - (testimony.failingSinceMs ?? nowMs) >= LONE_LINK_MS) this.#separate(badLinkOf(testimony), nowMs);
  }

  accusation({ contact }: Entry, { links }: Accusation, nowMs: number): void {
    const valid = links.slice(0, MAX_ACCUSING_LINKS).filter((link) => this.#feedOf(link)?.leader === contact.id);
    const [adopted] = valid.flatMap((link) => this.#jury.adopt({ ...link, leader: contact.id }, nowMs) ?? []);
    if (adopted) this.#tryPeer(adopted, "leader", nowMs);
  }

  /** An edge whose session is closed for silence may come straight back, and must not be relied on at once. */
  silenced(entry: Entry, nowMs: number): void {
    this.#expel(entry, "registrar", [], nowMs);
  }

  /** Ends the backoffs and suspensions that are over, and returns the peers that have not answered a probe. */
  advance(nowMs: number): Entry[] {
    const { roster, seating } = this.#host;
    for (const entry of this.#expulsions.takeEnded(nowMs).flatMap((id) => roster.byId(id) ?? [])) {
      entry.isExpelled = false;
      seating.update(entry);
    }
    while (nowMs - (this.#suspended.peek()?.sinceMs ?? nowMs) >= LONE_LINK_MS) {
      const { link } = this.#suspended.shift() ?? {};
      if (link) this.#blameUplink(link, nowMs);
    }
    return [...this.#probes.takeSilent(nowMs)].flatMap((id) => roster.byId(id) ?? []);
  }

  /** Only a peer's child can be a witness against it. */
  #feedOf({ witness, suspect, stripe }: LinkReport): Feed | undefined {
    const { assigned = [], retired = [] } = this.#host.roster.byId(witness) ?? {};
    return [...assigned, ...retired].find((feed) => feed.parent?.id === suspect && feed.stripe === stripe);
  }

  /** Returns whether the suspect was expelled. A topology gives a leader only to an edge that forwards two stripes. */
  #tryPeer({ suspect, leader }: LinkReport, judge: (typeof JUDGES)[number], nowMs: number): boolean {
    const { roster, seating } = this.#host;
    const entry = roster.byId(suspect);
    if (!entry || entry.profile.isDraining(nowMs)) return false;
    const links = this.#jury.against(suspect, nowMs);
    if (!convicts(links, { stripes: leader ? 2 : 1, children: entry.heartbeat?.children ?? 0 })) return false;
    const failing = links.filter(({ failingSinceMs }) => failingSinceMs !== undefined);
    if (!this.#expel(entry, judge, failing, nowMs)) return false;
    this.#jury.close(suspect);
    seating.hurry();
    seating.update(entry);
    // Whoever takes its place is not to be avoided, and it may be sound by the time that it is back.
    seating.topology.pardon(suspect);
    this.#probe(entry, entry, { parent: suspect, downlinkClear: false }, nowMs);
    return true;
  }

  #expel(entry: Entry, judge: (typeof JUDGES)[number], failing: readonly LinkReport[], nowMs: number): boolean {
    const { roster, profiler } = this.#host;
    const isCommon = this.#expulsions.size >= Math.max(1, MOST_EXPELLED_SHARE * roster.edges);
    if (entry.role !== "edge" || entry.isExpelled || isCommon) return false;
    const { id } = entry.contact;
    const { forMs, earlier } = this.#expulsions.add(id, nowMs);
    entry.isExpelled = true;
    for (const link of failing) this.#host.found({ type: "badLink", ...badLinkOf(link) });
    const witnesses = [...new Set(failing.map(({ witness }) => witness))];
    this.#host.found({ type: "expelled", id, forMs, judge, witnesses });
    if (earlier > 0 && failing.length > 0) profiler.relapsed(entry, nowMs);
    return true;
  }

  #probe(parent: Entry, asker: Entry, complaint: Complaint, nowMs: number): void {
    const probe = this.#probes.open(asker.contact.id, asker.heartbeat?.roundTripMs ?? 0, complaint, nowMs);
    if (probe) this.#host.tell(parent, { $case: "probe", value: probe });
  }

  #blameUplink(link: BadLink, nowMs: number): void {
    if (this.#separate(link, nowMs))
      this.#host.profiler.lagged(link.child, { parent: link.parent, pace: 0, feeds: 0 }, nowMs);
  }

  /** Returns false if the child has another parent already. */
  #separate(link: BadLink, nowMs: number): boolean {
    const { roster, seating } = this.#host;
    const { separations, assigned } = roster.byId(link.child) ?? {};
    if (!separations || !assigned?.some(({ parent }) => parent?.id === link.parent)) return false;
    if (!separations.has(link.parent, nowMs)) this.#host.found({ type: "badLink", ...link });
    seating.hurry();
    seating.topology.separate(link.child, link.parent, separations.add(link.parent, nowMs));
    return true;
  }
}

type BadLink = Omit<Extract<Finding, { type: "badLink" }>, "type">;

function badLinkOf({ suspect, witness, stripe, throughput, losses }: LinkReport): BadLink {
  return { parent: suspect, child: witness, stripe, fault: losses > 1 - throughput ? "lossy" : "slow" };
}
