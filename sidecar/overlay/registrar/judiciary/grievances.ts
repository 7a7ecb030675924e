import { Grievance_Kind, type Echo, type Grievance } from "../../../../proto/generated/halocast/v1/session.ts";
import { carries } from "../../block.ts";
import { setUpMsOf } from "../../nat/links.ts";
import { DISCREDITED_BY, type Charge, type Disputes } from "./disputes.ts";
import { Famines } from "./famines.ts";
import type { Links } from "../seating/links.ts";
import type { Inquiry, Probes } from "./probes.ts";
import { recentFeeds, type Entry, type Roster } from "../members/roster.ts";
import type { Sanctions } from "./sanctions.ts";

const NEWCOMER_MS = 3000;
const CONNECTING_MS = 500;

export interface GrievanceHost {
  readonly roster: Roster;
  readonly links: Links;
  readonly probes: Probes;
  readonly disputes: Disputes;
  readonly sanctions: Sanctions;
}

/** Turns a child's grievance into a charge, and moves the child, without yet taking its word. */
export class Grievances {
  readonly #host: GrievanceHost;
  readonly #famines = new Famines();

  constructor(host: GrievanceHost) {
    this.#host = host;
  }

  /** Against a parent that the registrar gave it. */
  hear(child: Entry, { parent: id, kind, sequence }: Grievance, nowMs: number): void {
    const parent = this.#host.roster.byId(id);
    if (parent?.role !== "edge") return;
    if (kind === Grievance_Kind.FORGED) this.#charge(child, parent, "forging", nowMs);
    if (kind === Grievance_Kind.REPLAYED) this.#charge(child, parent, "replaying", nowMs);
    if (kind !== Grievance_Kind.WITHHELD) return;
    this.#host.disputes.add(child, parent, "waiting", nowMs);
    this.#host.probes.ask(parent, child, { sequence, cause: "grievance" }, nowMs);
  }

  /** Notes that a child is not content with a peer, and returns whether that is its parent. */
  complained(child: Entry, parent: string, nowMs: number): boolean {
    const isParent = recentFeeds(child, nowMs).some((feed) => feed.parent?.id === parent);
    if (isParent) this.#famines.complained(child, parent, nowMs);
    return isParent;
  }

  /** The parent's answer, on a block that it is said to have withheld. If it lacked it, its own parent is asked. */
  answered({ parent, child, sequence = 0 }: Inquiry, echo: Echo, wasKept: boolean, nowMs: number): void {
    if (wasKept && !echo.cameLate) {
      // One that has just joined is catching up, and one that was just told to send less had children for more.
      const isExcused = nowMs - parent.joinedAtMs < NEWCOMER_MS || parent.profile.wasJustCut(nowMs);
      return this.#charge(child, parent, isExcused ? "lagging" : "withholding", nowMs);
    }
    const above = this.#host.roster.byId(parent.assigned?.find((feed) => carries(feed, sequence))?.parent?.id ?? "");
    if (!above) return;
    // One that has had the block for long says that it came out of turn, and then its time is no excuse.
    const { heldForMs = 0 } = echo;
    const arrivedMsAgo = !wasKept && heldForMs > 0 ? heldForMs : 0;
    const question = { sequence, cause: "excuse", plaintiff: child, arrivedMsAgo } as const;
    this.#host.probes.ask(above, parent, question, nowMs);
  }

  /** The answer of the parent's own parent. */
  traced(inquiry: Inquiry, echo: Echo, wasKept: boolean, nowMs: number): void {
    const { parent: above, child: edge, plaintiff } = inquiry;
    if (wasKept && !echo.cameLate && this.#wasLinked(inquiry, nowMs - (echo.heldForMs ?? 0)))
      this.#famines.contradicted(edge, above.contact.id, this.#quarrels(edge), nowMs);
    if (plaintiff && this.#famines.isFeigned(edge, nowMs)) this.#charge(plaintiff, edge, "starving", nowMs);
  }

  #quarrels(edge: Entry): boolean {
    return this.#host.disputes.by(edge, ["failing", "withholding"]).disputes.length >= DISCREDITED_BY.most;
  }

  /** Blocks from before that come only as far as there is upload to spare. */
  #wasLinked({ parent, child }: Inquiry, atMs: number): boolean {
    const contact = child.assigned?.find((feed) => feed.parent?.id === parent.contact.id)?.parent;
    const bond = this.#host.links.childrenOf(parent).get(child);
    return contact !== undefined && bond !== undefined && atMs >= bond.sinceMs + CONNECTING_MS + setUpMsOf(contact);
  }

  #charge(child: Entry, parent: Entry, charge: Charge, nowMs: number): void {
    this.#host.disputes.add(child, parent, charge, nowMs);
    this.#host.sanctions.separate({ parent: parent.contact.id, child: child.contact.id, fault: "disputed" }, nowMs);
  }
}
