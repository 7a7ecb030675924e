import { BackoffTable } from "../../../../common/base/backoff-table.ts";
import { jittered } from "../../../../common/base/backoff.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { Placement } from "../placement/placement.ts";
import type { Member } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import type { Overloads } from "../state/overloads.ts";
import type { Suspensions } from "../state/suspensions.ts";

/** An edge with nothing to forward stops lagging, so it gets its children back ever later if the overload recurs. */
const BACKOFF = { firstMs: 4000, longestMs: 120_000, memoryMs: 120_000 };
/** An edge whose lags last and reach this length is shed although no child has reported it. */
const LONG_LAG_MS = 400;

interface Deps {
  readonly outbox: Outbox;
  readonly overloads: Overloads;
  readonly shed: Suspensions;
  readonly placement: Placement;
  readonly random: Random;
}

/**
 * The remedy for an edge that is short of CPU: it loses its children until it has recovered. Unlike a demotion this is
 * no penalty, so other edges are not told, and the edge's upload is not cut.
 */
export class LoadShedding {
  readonly #deps: Deps;
  /** By id, so that joining again does not clear a backoff. */
  readonly #backoffs = new BackoffTable(BACKOFF);

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Takes a wait that `Overloads.explainsWait`, and sheds the parent if the shortage is its own and has lasted. */
  childWaits(child: Member, parent: Member, nowMs: number): void {
    const { overloads } = this.#deps;
    if (!overloads.excuses(child, nowMs) && overloads.isLasting(parent, nowMs)) this.shed(parent, nowMs);
  }

  /** Sheds an edge that keeps having long lags. They delay all below it, even if the latency hides that from them. */
  lagged(edge: Member, lagMs: number, nowMs: number): void {
    const { overloads } = this.#deps;
    if (!edge.heartbeat?.children || lagMs < LONG_LAG_MS) return;
    if (overloads.isLasting(edge, nowMs) && !overloads.wasFoundWidespread) this.shed(edge, nowMs);
  }

  shed(edge: Member, nowMs: number): void {
    const { outbox, shed, placement, random } = this.#deps;
    if (!shed.add(edge)) return;
    this.#backoffs.fail(edge.contact.id, nowMs, (waitMs) => jittered(waitMs, random));
    outbox.add({ type: "shed", id: edge.contact.id });
    placement.hurry();
    placement.update(edge);
  }

  left(member: Member): void {
    this.#deps.shed.left(member);
  }

  /** Lets an edge have children again once both its backoff and its overload are over. */
  advance(nowMs: number): void {
    const { overloads, shed, placement } = this.#deps;
    for (const edge of shed.edges) {
      if (overloads.has(edge, nowMs)) this.#backoffs.uphold(edge.contact.id, nowMs);
      else if (!this.#backoffs.isWaiting(edge.contact.id, nowMs)) {
        shed.delete(edge);
        placement.update(edge);
      }
    }
    this.#backoffs.prune(nowMs);
  }
}
