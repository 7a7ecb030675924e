import { BackoffTable } from "../../../../common/base/backoff-table.ts";
import { scaledRate, TokenBucket } from "../../../../common/base/token-bucket.ts";
import type { Accusations } from "../evidence/accusations.ts";
import type { Assignments } from "../placement/assignments.ts";
import type { Placement } from "../placement/placement.ts";
import type { BadLink } from "../state/actions.ts";
import { PerMember, type Member, type MemberTable } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";

/** A parent is often slow only for a moment, and its upload is wasted for as long as its children avoid it. */
const BACKOFF = { firstMs: 4000, longestMs: 64_000, memoryMs: 120_000 };
/** The budget for moving children, for each edge of the swarm. Each move costs a handshake and a catch-up. */
const MOVES_AN_EDGE = { burst: 4, perSecond: 0.5 };

interface Deps {
  readonly members: MemberTable;
  readonly outbox: Outbox;
  readonly assignments: Assignments;
  readonly placement: Placement;
  readonly accusations: Accusations;
}

/** The remedy for a bad link: the child avoids that parent, for twice as long each time that the link fails again. */
export class LinkAvoidance {
  readonly #deps: Deps;
  /** For each child, by its parents' ids. */
  readonly #backoffs = new PerMember(() => new BackoffTable(BACKOFF));
  readonly #moves = new TokenBucket();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  hasFailedLately(child: Member, parent: Member, nowMs: number): boolean {
    return this.#backoffs.of(child).failures(parent.contact.id, nowMs) > 0;
  }

  /** Moves the child. A child that blames most of its parents stays where it is, or it would end up on the cloud. */
  avoid(link: BadLink, nowMs: number): void {
    const { members, outbox, assignments, placement, accusations } = this.#deps;
    const child = members.byId(link.child);
    if (!child || assignments.feedsFrom(link.parent, child).length === 0 || !accusations.isCredible(child)) return;
    if (!this.#moves.take(scaledRate(MOVES_AN_EDGE, members.busyEdges), nowMs)) return;
    const backoffs = this.#backoffs.of(child);
    if (!backoffs.isWaiting(link.parent, nowMs)) {
      outbox.add({ type: "badLink", ...link });
      backoffs.prune(nowMs);
      backoffs.fail(link.parent, nowMs);
    }
    placement.hurry();
    placement.topology.avoidLink(link.child, link.parent, backoffs.untilMs(link.parent));
  }
}
