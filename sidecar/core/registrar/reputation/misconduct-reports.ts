import {
  MisconductReport_Kind,
  type MisconductReport,
  type ProbeResponse,
} from "../../../../proto/generated/halocast/v1/session.ts";
import { carries } from "../../../../common/model/block.ts";
import type { Uplinks } from "../bandwidth/uplinks.ts";
import type { AccusationKind, Accusations } from "../evidence/accusations.ts";
import type { ProbeResult, Probes } from "../evidence/probes.ts";
import type { LinkAvoidance } from "../health/link-avoidance.ts";
import type { LoadShedding } from "../health/load-shedding.ts";
import type { Assignments } from "../placement/assignments.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Overloads } from "../state/overloads.ts";
import type { UpstreamClaims } from "./upstream-claims.ts";

/** An edge catches up for this long after it has joined, as every edge does at a takeover. */
const NEWCOMER_MS = 3000;
/** How long ago an edge is believed to have got a block. A child on a slow network takes some seconds to report one. */
const LONGEST_HELD_MS = 4000;

interface Deps {
  readonly members: MemberTable;
  readonly overloads: Overloads;
  readonly uplinks: Uplinks;
  readonly assignments: Assignments;
  readonly probes: Probes;
  readonly accusations: Accusations;
  readonly linkAvoidance: LinkAvoidance;
  readonly loadShedding: LoadShedding;
  readonly upstreamClaims: UpstreamClaims;
}

/**
 * Turns a child's misconduct report against an assigned parent into an accusation, and moves the child.
 * A report of withholding is checked first, by probing the parent and, if that lacked the block, the grandparent.
 */
export class MisconductReports {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Notes that a child has reported a peer, if the registrar gave it that parent. Returns whether it did. */
  noteWait(child: Member, parentId: string, nowMs: number): boolean {
    const { members, assignments, upstreamClaims } = this.#deps;
    if (assignments.recentFeedsFrom(parentId, child, nowMs).length === 0) return false;
    const parent = members.byId(parentId);
    if (parent) upstreamClaims.waits(child, parent, nowMs);
    return true;
  }

  hear(child: Member, { parent: id, kind, sequence }: MisconductReport, nowMs: number): void {
    const { members, overloads, probes, accusations, loadShedding } = this.#deps;
    const parent = members.byId(id);
    if (parent?.role !== "edge") return;
    if (kind === MisconductReport_Kind.FORGED) this.#accuse(child, parent, "forging", nowMs);
    if (kind === MisconductReport_Kind.REPLAYED) this.#accuse(child, parent, "replaying", nowMs);
    if (kind !== MisconductReport_Kind.WITHHELD) return;
    if (overloads.explainsWait(child, parent, nowMs)) return loadShedding.childWaits(child, parent, nowMs);
    accusations.add(child, parent, "waiting", nowMs);
    probes.ask({ cause: "misconductReport", parent, child, sequence }, nowMs);
  }

  /** Takes a parent's answer about a block that it is said to have withheld. */
  parentAnswered({ parent, child, sequence = 0, response, wasInTime }: ProbeResult, nowMs: number): void {
    const { members, overloads, assignments, probes, loadShedding } = this.#deps;
    if (overloads.explainsWait(child, parent, nowMs)) return loadShedding.childWaits(child, parent, nowMs);
    if (wasInTime && !response.cameLate)
      return this.#accuse(
        child,
        parent,
        this.#hadTooMuchToSend(parent, response, nowMs) ? "lagging" : "withholding",
        nowMs,
      );
    const above = members.byId(assignments.feedsOf(parent).find((feed) => carries(feed, sequence))?.parent?.id ?? "");
    if (!above) return;
    // A parent that had the block in time claims that it came out of turn, and then its time of arrival is no excuse.
    const { heldForMs = 0 } = response;
    const arrivedMsAgo = !wasInTime && heldForMs > 0 ? heldForMs : 0;
    probes.ask(
      { cause: "upstreamClaim", parent: above, child: parent, grandchild: child, sequence, arrivedMsAgo },
      nowMs,
    );
  }

  /** Takes the answer of the reported edge's own parent. In this probe the reported edge is the child. */
  grandparentAnswered(result: ProbeResult, nowMs: number): void {
    const { overloads, loadShedding, upstreamClaims } = this.#deps;
    const { parent, child, grandchild } = result;
    if (overloads.explainsWait(child, parent, nowMs)) return loadShedding.childWaits(child, parent, nowMs);
    upstreamClaims.check(result, nowMs);
    if (grandchild && upstreamClaims.isDisproved(child, nowMs))
      this.#accuse(grandchild, child, "falseStarvation", nowMs);
  }

  /**
   * Whether an edge had more blocks to send than an honest edge could. That is so if it got the block when it had just
   * joined, or when its upload was just cut while it had children for more, or if it is catching up after a stall above
   * it. The join and the cut are compared with the block's arrival, because the report comes seconds after that.
   */
  #hadTooMuchToSend(edge: Member, { backlogged, heldForMs = 0 }: ProbeResponse, nowMs: number): boolean {
    const { members, overloads, uplinks, upstreamClaims } = this.#deps;
    const heldAtMs = nowMs - Math.min(heldForMs, LONGEST_HELD_MS);
    if (heldAtMs - edge.joinedAtMs < NEWCOMER_MS || uplinks.profiles.of(edge).wasJustCut(heldAtMs)) return true;
    return backlogged && (overloads.has(members.source, nowMs) || upstreamClaims.wasCutOff(edge, nowMs));
  }

  #accuse(child: Member, parent: Member, kind: AccusationKind, nowMs: number): void {
    this.#deps.accusations.add(child, parent, kind, nowMs);
    this.#deps.linkAvoidance.avoid({ parent: parent.contact.id, child: child.contact.id, fault: "disputed" }, nowMs);
  }
}
