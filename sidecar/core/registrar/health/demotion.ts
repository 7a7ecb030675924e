import { BackoffTable } from "../../../../common/base/backoff-table.ts";
import { FAILING, type Accusations } from "../evidence/accusations.ts";
import type { Placement } from "../placement/placement.ts";
import type { BadLink, Judge } from "../state/actions.ts";
import type { Member } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import type { Suspensions } from "../state/suspensions.ts";
import type { Profiler } from "./profiler.ts";

const BACKOFF = { firstMs: 5000, longestMs: 600_000, memoryMs: 600_000 };
/** A grave fault is one that takes long to find, so the edge is not tried again so soon. */
const GRAVE_FACTOR = 16;

interface Deps {
  readonly outbox: Outbox;
  readonly demoted: Suspensions;
  readonly placement: Placement;
  readonly accusations: Accusations;
  readonly profiler: Profiler;
}

/** The remedy for a failing edge: it still gets the stream, but forwards nothing until its backoff is over. */
export class Demotion {
  readonly #deps: Deps;
  /** By id, so that joining again does not clear a backoff. */
  readonly #backoffs = new BackoffTable(BACKOFF);

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  joined(member: Member, nowMs: number): void {
    if (this.#backoffs.isWaiting(member.contact.id, nowMs)) this.#deps.demoted.add(member);
  }

  left(member: Member): void {
    this.#deps.demoted.left(member);
  }

  /** Demotes an edge for these links, or with none for its silence. Returns false if it may not be demoted. */
  demote(edge: Member, judge: Judge, links: readonly BadLink[], nowMs: number, isGrave = false): boolean {
    const { outbox, demoted, placement, accusations, profiler } = this.#deps;
    if (!demoted.add(edge)) return false;
    const { id } = edge.contact;
    const isRepeat = this.#backoffs.failures(id, nowMs) > 0;
    const forMs = this.#backoffs.fail(id, nowMs, (ms) => Math.min(BACKOFF.longestMs, isGrave ? GRAVE_FACTOR * ms : ms));
    if (isGrave) this.#backoffs.uphold(id, nowMs);
    accusations.close(edge, FAILING);
    for (const link of links) outbox.add({ type: "badLink", ...link });
    outbox.add({ type: "demoted", id, forMs, judge, witnesses: [...new Set(links.map(({ child }) => child))] });
    if (isRepeat && links.length > 0) profiler.demotedAgain(edge, nowMs);
    placement.hurry();
    placement.closeChallenge(edge);
    placement.update(edge);
    // The edge has no children to keep away now, and it may be sound by the time that it is back.
    placement.topology.clearAvoidance(id);
    return true;
  }

  /** Takes back a demotion since that time, unless it was grave, because the edge was short of CPU. Returns whether it did. */
  excuse(edge: Member, sinceMs: number): boolean {
    const { id } = edge.contact;
    if (!this.#backoffs.retract(id, sinceMs)) return false;
    this.#deps.outbox.add({ type: "excused", id });
    this.#restore(edge);
    return true;
  }

  advance(nowMs: number): void {
    for (const edge of this.#deps.demoted.edges)
      if (!this.#backoffs.isWaiting(edge.contact.id, nowMs)) this.#restore(edge);
    this.#backoffs.prune(nowMs);
  }

  #restore(edge: Member): void {
    this.#deps.demoted.delete(edge);
    this.#deps.placement.update(edge);
  }
}
