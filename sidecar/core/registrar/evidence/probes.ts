import type { StallReport, ProbeResponse } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Member } from "../state/member-table.ts";
import type { Tell } from "../placement/placement.ts";

/** A parent that does not echo within this time is taken for dead. Repair covers its children meanwhile. */
const TIMEOUT_MS = 1000;
/** A parent that has only just got a block, or sent it in a burst, is not yet at fault for its delay. */
const KEPT_MS = 150;
/** A longer burst or round trip is no excuse: a parent or a child could claim any. */
const MOST_EXCUSED_MS = 1000;

export interface Question extends Partial<Pick<StallReport, "downlinkClear" | "unproven" | "linkSound">> {
  readonly cause: "stallReport" | "misconductReport" | "excuse" | "suspicion";
  /** The block to ask about, if any. */
  readonly sequence?: number | undefined;
  /** With an excuse: whose grievance it answers, and when the block is said to have come at last. */
  readonly plaintiff?: Member;
  readonly arrivedMsAgo?: number;
}

export interface Inquiry extends Question {
  readonly child: Member;
  readonly parent: Member;
  readonly expiresAtMs: number;
  /** About when a block had to leave the parent, to be with the child before it complained. */
  readonly dueAtMs: number;
}

/**
 * Finds out what lies behind a complaint (Sweha 4.4.1). When a peer stalls, everyone below it complains of their own
 * parent, so the probe also asks whether the parent has the block: one that lacks it is only a fellow victim.
 */
export class Probes {
  readonly #tell: Tell;
  readonly #open = new Map<number, Inquiry>();
  readonly #openPairs = new Set<string>();
  #nextId = 1;

  constructor(tell: Tell) {
    this.#tell = tell;
  }

  /** Probes the parent, unless that is under way for this child and cause. */
  ask(parent: Member, child: Member, question: Question, nowMs: number): void {
    const roundTripMs = child.heartbeat?.roundTripMs ?? 0;
    const wantedAtMs = nowMs - (question.arrivedMsAgo ?? 0);
    const dueAtMs = wantedAtMs - excused(roundTripMs);
    const inquiry = { ...question, child, parent, expiresAtMs: nowMs + TIMEOUT_MS, dueAtMs };
    if (this.#openPairs.has(pairOf(inquiry))) return;
    const id = this.#nextId++;
    this.#open.set(id, inquiry);
    this.#openPairs.add(pairOf(inquiry));
    this.#tell(parent, { $case: "probe", value: { id, sequence: question.sequence } });
  }

  /** Returns what the echo answers, and whether it shows that the parent had the block in good time; or sent it, for an excuse. */
  echoed(
    parent: Member,
    { id, heldForMs, sentForMs, burstMs }: ProbeResponse,
    nowMs: number,
  ): { inquiry: Inquiry; wasKept: boolean } | undefined {
    const inquiry = this.#open.get(id);
    if (inquiry?.parent !== parent) return undefined;
    this.#close(id, inquiry);
    const keptMs = nowMs - inquiry.dueAtMs + KEPT_MS + excused(burstMs);
    const forMs = inquiry.cause === "excuse" ? sentForMs : heldForMs;
    return { inquiry, wasKept: inquiry.sequence !== undefined && forMs !== undefined && forMs >= keptMs };
  }

  /** A peer that comes back under the same name does not answer for its past. */
  forget(parent: Member): void {
    for (const [id, inquiry] of this.#open) if (inquiry.parent === parent) this.#close(id, inquiry);
  }

  /** The parents that have not echoed in time. */
  takeSilent(nowMs: number): Set<Member> {
    const silent = new Set<Member>();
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

function excused(claimedMs: number): number {
  return claimedMs > 0 ? Math.min(claimedMs, MOST_EXCUSED_MS) : 0;
}

function pairOf({ child, parent, cause, plaintiff }: Inquiry): string {
  return `${child.session} ${parent.session} ${cause} ${plaintiff?.session}`;
}
