import type { ProbeResponse, StallReport } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Member } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";

/** A peer that does not answer within this time is taken for dead. Repair covers its children meanwhile. */
const TIMEOUT_MS = 1000;
/** A parent that has had a block for less than this, beyond its burst, is not yet at fault for the block's delay. */
const GRACE_MS = 150;
/** A longer burst or round trip is no excuse, since a parent or a child could claim any. */
const MOST_EXCUSED_MS = 1000;

/** Why a peer is probed, and about what. */
export interface ProbeQuestion extends Partial<Pick<StallReport, "downlinkClear" | "unproven" | "linkSound">> {
  readonly cause: "stallReport" | "misconductReport" | "upstreamClaim" | "liveness";
  readonly parent: Member;
  readonly child: Member;
  /** The block to ask about, if any. */
  readonly sequence?: number | undefined;
  /** For an upstream claim: the edge whose report `child` answered with that claim. */
  readonly grandchild?: Member;
  /** For an upstream claim: how long ago `child` says that the block came at last. */
  readonly arrivedMsAgo?: number;
}

export interface ProbeResult extends ProbeQuestion {
  readonly response: ProbeResponse;
  /** Whether the parent had the block in good time. For an upstream claim, whether it sent the block in good time. */
  readonly wasInTime: boolean;
}

interface OpenProbe extends ProbeQuestion {
  readonly expiresAtMs: number;
  /** About when the block had to leave the parent, to reach the child before the child reported it. */
  readonly dueAtMs: number;
}

/**
 * Asks a reported parent whether it is alive and has the block (Sweha 4.4.1). When a peer stalls, every edge below it
 * reports its own parent, and a parent that lacks the block is only a fellow victim.
 */
export class Probes {
  readonly #outbox: Outbox;
  /** By id, and so in the order of their expiry. */
  readonly #open = new Map<number, OpenProbe>();
  /** Invariant: this holds the key of each open probe, and no two open probes have the same key. */
  readonly #openKeys = new Set<string>();
  #nextId = 1;

  constructor(outbox: Outbox) {
    this.#outbox = outbox;
  }

  /** Probes the parent, unless that is under way for the same child and cause. */
  ask(question: ProbeQuestion, nowMs: number): void {
    const { parent, child, sequence, arrivedMsAgo = 0 } = question;
    if (this.#openKeys.has(keyOf(question))) return;
    const dueAtMs = nowMs - arrivedMsAgo - excusedMs(child.heartbeat?.roundTripMs ?? 0);
    const id = this.#nextId++;
    this.#open.set(id, { ...question, expiresAtMs: nowMs + TIMEOUT_MS, dueAtMs });
    this.#openKeys.add(keyOf(question));
    this.#outbox.tell(parent, { $case: "probe", value: { id, sequence } });
  }

  /** Probes a peer that may be dead, so that it need not be waited for until its heartbeats time out. */
  checkAlive(peer: Member, nowMs: number): void {
    this.ask({ cause: "liveness", parent: peer, child: peer }, nowMs);
  }

  /** Closes the probe that a response answers, if that probe went to this peer. */
  close(sender: Member, response: ProbeResponse, nowMs: number): ProbeResult | undefined {
    const probe = this.#open.get(response.id);
    if (probe?.parent !== sender) return undefined;
    this.#delete(response.id, probe);
    const leastMs = nowMs - probe.dueAtMs + GRACE_MS + excusedMs(response.burstMs);
    const forMs = probe.cause === "upstreamClaim" ? response.sentForMs : response.heldForMs;
    return { ...probe, response, wasInTime: probe.sequence !== undefined && forMs !== undefined && forMs >= leastMs };
  }

  /** Cancels the probes of a peer that has left, so that its next session is not dropped for them. */
  left(member: Member): void {
    for (const [id, probe] of this.#open) if (probe.parent === member) this.#delete(id, probe);
  }

  /** Closes the probes that have timed out, and returns the peers that did not answer them. */
  takeSilent(nowMs: number): Set<Member> {
    const silent = new Set<Member>();
    for (const [id, probe] of this.#open) {
      if (probe.expiresAtMs > nowMs) break;
      this.#delete(id, probe);
      silent.add(probe.parent);
    }
    return silent;
  }

  #delete(id: number, probe: OpenProbe): void {
    this.#open.delete(id);
    this.#openKeys.delete(keyOf(probe));
  }
}

function excusedMs(claimedMs: number): number {
  return claimedMs > 0 ? Math.min(claimedMs, MOST_EXCUSED_MS) : 0;
}

function keyOf({ child, parent, cause, grandchild }: ProbeQuestion): string {
  return `${child.session} ${parent.session} ${cause} ${grandchild?.session}`;
}
