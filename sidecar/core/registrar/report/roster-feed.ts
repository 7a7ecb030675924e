import { invitationEndOf } from "../../../../common/model/credential.ts";
import { Roster } from "../../protocol/roster.ts";
import type { Uplinks } from "../bandwidth/uplinks.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import { siteOf } from "../state/sites.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { EdgePlays } from "./edge-plays.ts";

const REVIEW_MS = 2000;

interface Deps {
  readonly members: MemberTable;
  readonly tuning: Tuning;
  readonly uplinks: Uplinks;
  readonly plays: EdgePlays;
}

/** Keeps a channel's roster up to date with its members. */
export class RosterFeed {
  readonly roster: Roster;
  readonly #deps: Deps;
  /** The edges that were members at the last review. */
  #edges: Member[] = [];
  #reviewAtMs = 0;

  constructor(deps: Deps, instance: string) {
    this.#deps = deps;
    this.roster = new Roster(instance);
  }

  review(nowMs: number): void {
    if (nowMs < this.#reviewAtMs) return;
    this.#reviewAtMs = nowMs + REVIEW_MS;
    const { members, tuning, plays } = this.#deps;
    for (const { contact, status, heardAtMs } of this.#edges)
      if (!members.byId(contact.id)) this.roster.left(contact.id, status !== "active", heardAtMs);
    this.#edges = [...members].filter(({ role }) => role === "edge");
    for (const edge of this.#edges) {
      const present = {
        id: edge.contact.id,
        zone: siteOf(edge, tuning.settings).zone,
        host: edge.host,
        node: edge.node,
        uploadBps: this.#uploadBpsOf(edge),
        invitedUntilMs: invitationEndOf(edge.credential),
        reported: { version: edge.version, nat: edge.position.nat, plays: plays.of(edge, nowMs) },
      };
      this.roster.update(present, nowMs);
    }
  }

  /** An edge's whole upload. A profile is of one swarm's part, so it counts only where that is all of it. */
  #uploadBpsOf(edge: Member): number {
    const isUndivided = (edge.demand?.uploadShare ?? 1) === 1;
    return isUndivided ? this.#deps.uplinks.usableBps(edge) : this.#deps.uplinks.wholeBps(edge);
  }
}
