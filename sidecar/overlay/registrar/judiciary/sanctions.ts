import { CHEATING, FAILING, type Disputes } from "./disputes.ts";
import { Expulsions } from "./expulsions.ts";
import type { Profiler } from "./profiler.ts";
import type { Entry, Roster } from "../members/roster.ts";
import type { Seating } from "../seating/seating.ts";

/** When more edges than this seem to fail, the cause is a common one, and to expel them would only add to it. */
const MOST_EXPELLED_SHARE = 1 / 4;

export const LINK_FAULTS = ["broken", "slow", "lossy", "disputed"] as const;
export const JUDGES = ["leader", "registrar"] as const;

export const OFFENCES = [...CHEATING, "slander", "flooding"] as const;

export type Offence = (typeof OFFENCES)[number];
export type Judge = (typeof JUDGES)[number];

export interface BadLink {
  readonly parent: string;
  readonly child: string;
  readonly fault: (typeof LINK_FAULTS)[number];
  readonly stripe?: number;
}

export type Finding =
  | ({ type: "badLink" } & BadLink)
  | { type: "expelled"; id: string; forMs: number; judge: Judge; witnesses: string[] }
  | { type: "warned"; id: string; offence: Offence; witnesses: string[] }
  | { type: "blacklisted"; id: string; offence: Offence; witnesses: string[]; forMs: number };

export interface SanctionsHost {
  readonly roster: Roster;
  readonly seating: Seating;
  readonly profiler: Profiler;
  readonly disputes: Disputes;
  found(finding: Finding): void;
}

/** What is done about a fault: a bad link is avoided, and a failing edge is expelled from forwarding. */
export class Sanctions {
  readonly #host: SanctionsHost;
  readonly #expulsions = new Expulsions();
  /** The members that are expelled. */
  readonly #benched = new Set<Entry>();

  constructor(host: SanctionsHost) {
    this.#host = host;
  }

  get expelledEdges(): number {
    return this.#benched.size;
  }

  /** Their names, the latest last. */
  get expelled(): string[] {
    return [...this.#benched].map(({ contact }) => contact.id);
  }

  joined(entry: Entry): void {
    if (this.#expulsions.has(entry.contact.id) && this.mayExpel(entry)) this.#bench(entry);
  }

  left(entry: Entry): void {
    this.#benched.delete(entry);
  }

  isLinked({ parent, child }: BadLink): boolean {
    return this.#host.roster.byId(child)?.assigned?.some((feed) => feed.parent?.id === parent) ?? false;
  }

  /** A child that blames most of its parents stays where it is: it would otherwise end up on the cloud. */
  separate(link: BadLink, nowMs: number): void {
    const { roster, seating, disputes } = this.#host;
    const child = roster.byId(link.child);
    if (!child || !this.isLinked(link) || !disputes.isCredible(child)) return;
    const { separations } = child;
    if (!separations.has(link.parent, nowMs)) this.#host.found({ type: "badLink", ...link });
    seating.hurry();
    seating.topology.separate(link.child, link.parent, separations.add(link.parent, nowMs));
  }

  mayExpel({ role, isExpelled }: Entry): boolean {
    const most = Math.max(1, Math.floor(MOST_EXPELLED_SHARE * this.#host.roster.edges));
    return role === "edge" && !isExpelled && this.#benched.size < most;
  }

  /** Returns false if it may not be. With no links, it is expelled for its silence. */
  expel(edge: Entry, judge: Judge, links: readonly BadLink[], nowMs: number, isGrave = false): boolean {
    if (!this.mayExpel(edge)) return false;
    const { seating, profiler } = this.#host;
    const { id } = edge.contact;
    const { forMs, earlier } = this.#expulsions.add(id, nowMs, isGrave);
    this.#host.disputes.close(id, FAILING);
    for (const link of links) this.#host.found({ type: "badLink", ...link });
    this.#host.found({ type: "expelled", id, forMs, judge, witnesses: [...new Set(links.map(({ child }) => child))] });
    this.#bench(edge);
    if (earlier > 0 && links.length > 0) profiler.relapsed(edge, nowMs);
    seating.hurry();
    seating.closeHearing(edge);
    seating.update(edge);
    // Its children need no detour now, and it may be sound by the time that it is back.
    seating.topology.pardon(id);
    return true;
  }

  /** Ends the backoffs that are over. */
  advance(nowMs: number): void {
    const { roster, seating } = this.#host;
    for (const entry of this.#expulsions.takeEnded(nowMs).flatMap((id) => roster.byId(id) ?? [])) {
      this.#benched.delete(entry);
      entry.isExpelled = false;
      seating.update(entry);
    }
  }

  #bench(edge: Entry): void {
    this.#benched.add(edge);
    edge.isExpelled = true;
  }
}
