import type { Complaint, Echo, Probe } from "../../../proto/generated/halocast/v1/session.ts";

/** A parent that does not echo within this time is taken for dead. Repair covers its children meanwhile. */
const TIMEOUT_MS = 1000;
/** A parent that has only just got a block, or sent it in a burst, is not yet at fault for its delay. */
const KEPT_MS = 150;

export interface Inquiry {
  readonly child: string;
  readonly parent: string;
  expiresAtMs: number;
  /** About when a block had to leave the parent, to be with the child before it complained. */
  readonly dueAtMs: number;
  /** The overdue block, if the complaint is of one. */
  readonly sequence: number | undefined;
  readonly downlinkClear: boolean;
  readonly unproven: boolean;
}

/**
 * Finds out what lies behind a complaint (Sweha 4.4.1). When a peer stalls, everyone below it complains of their own
 * parent, so the probe also asks whether the parent has the block: one that lacks it is only a fellow victim.
 */
export class Probes {
  readonly #open = new Map<number, Inquiry>();
  readonly #openPairs = new Set<string>();
  #nextId = 1;

  /** Returns the probe to send to the parent, unless one is under way for this child. */
  open(
    child: string,
    roundTripMs: number,
    { parent, overdueSequence, downlinkClear, unproven }: Complaint,
    nowMs: number,
  ): Probe | undefined {
    const inquiry = {
      child,
      parent,
      expiresAtMs: nowMs + TIMEOUT_MS,
      dueAtMs: nowMs - roundTripMs,
      sequence: overdueSequence,
      downlinkClear,
      unproven,
    };
    if (this.#openPairs.has(pairOf(inquiry))) return undefined;
    const id = this.#nextId++;
    this.#open.set(id, inquiry);
    this.#openPairs.add(pairOf(inquiry));
    return { id, sequence: overdueSequence };
  }

  /** Returns the inquiry, if the echo shows that the link is at fault. */
  echoed(parent: string, { id, heldForMs, burstMs }: Echo, nowMs: number): Inquiry | undefined {
    const inquiry = this.#open.get(id);
    if (inquiry?.parent !== parent) return undefined;
    this.#close(id, inquiry);
    const wasKept = heldForMs !== undefined && heldForMs >= nowMs - inquiry.dueAtMs + KEPT_MS + burstMs;
    return inquiry.sequence !== undefined && wasKept ? inquiry : undefined;
  }

  /** A peer that comes back under the same name does not answer for its past. */
  forget(parent: string): void {
    for (const [id, inquiry] of this.#open) if (inquiry.parent === parent) this.#close(id, inquiry);
  }

  postpone(byMs: number): void {
    for (const inquiry of this.#open.values()) inquiry.expiresAtMs += byMs;
  }

  /** The parents that have not echoed in time. */
  takeSilent(nowMs: number): Set<string> {
    const silent = new Set<string>();
    for (const [id, inquiry] of this.#open) {
      if (inquiry.expiresAtMs > nowMs) break;
      this.#close(id, inquiry);
      silent.add(inquiry.parent);
    }
    return silent;
  }

  #close(id: number, inquiry: Inquiry): void {
    this.#open.delete(id);
    this.#openPairs.delete(pairOf(inquiry));
  }
}

function pairOf({ child, parent }: Inquiry): string {
  return `${child} ${parent}`;
}
