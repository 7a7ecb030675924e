import type { LinkReport } from "../../../../proto/generated/halocast/v1/block.ts";
import { MAX_REPORTS } from "../../protocol/report-limits.ts";
import type { HopHeader } from "../shared/actions.ts";
import type { Child } from "./children.ts";

const LEAST_KEEPALIVE_MS = 100;
/** How long a link report waits for a block to carry it, before a keepalive does. */
const PIGGYBACK_WAIT_MS = 30;
const MAX_WAITING_REPORTS = 4 * MAX_REPORTS;
const NO_REPORTS: LinkReport[] = [];

interface Monitored {
  keepaliveAtMs: number;
  /** The newest sequence that the child was sent. */
  newest: number | undefined;
}

/**
 * Keeps what the hop headers need for each child that monitors its link: the blocks skipped, the link reports that wait,
 * and when a keepalive is due. Times are on the peer's own clock.
 */
export class HopHeaders {
  readonly #monitored = new Map<Child, Monitored>();
  /** By subscriber. */
  readonly #reports = new Map<string, LinkReport[]>();
  #keepaliveAtMs = Infinity;

  /** No keepalive is due before this time. */
  get keepaliveAtMs(): number {
    return this.#keepaliveAtMs;
  }

  add(child: Child, nowMs: number): void {
    if (child.subscription.keepaliveMs === 0) return;
    const state = { keepaliveAtMs: Infinity, newest: undefined };
    this.#monitored.set(child, state);
    this.#keepaliveBy(state, nowMs + keepaliveMsOf(child));
  }

  delete(child: Child): void {
    if (this.#monitored.delete(child)) this.#reports.delete(child.caller.id);
  }

  /** Queues a link report for a child. Returns false if that peer is not a child, or has too many reports waiting. */
  post(report: LinkReport, subscriber: string, nowMs: number): boolean {
    const waiting = this.#reports.get(subscriber) ?? [];
    const [, state] = [...this.#monitored].find(([child]) => child.caller.id === subscriber) ?? [];
    if (!state || waiting.length >= MAX_WAITING_REPORTS) return false;
    this.#reports.set(subscriber, [...waiting, report]);
    this.#keepaliveBy(state, nowMs + PIGGYBACK_WAIT_MS);
    return true;
  }

  /**
   * Returns the header fields for a delivery that goes now, and puts off the next keepalive. A keepalive has no
   * sequence.
   */
  fill(child: Child | undefined, sequence: number | undefined, nowMs: number): Pick<HopHeader, "skipped" | "reports"> {
    const state = child && this.#monitored.get(child);
    if (!state) return { skipped: 0, reports: NO_REPORTS };
    const { stripes } = child.subscription;
    const subscriber = child.caller.id;
    const waiting = this.#reports.get(subscriber);
    const reports = waiting?.splice(0, MAX_REPORTS) ?? NO_REPORTS;
    if (waiting?.length === 0) this.#reports.delete(subscriber);
    state.keepaliveAtMs = Infinity;
    this.#keepaliveBy(state, nowMs + (waiting?.length ? PIGGYBACK_WAIT_MS : keepaliveMsOf(child)));
    if (sequence === undefined) return { skipped: 0, reports };
    const newest = state.newest ?? sequence;
    state.newest = Math.max(newest, sequence);
    return { skipped: Math.max(0, (sequence - newest) / stripes - 1), reports };
  }

  /** Returns the children that are due a keepalive. The caller must call `fill` for each. */
  takeDue(nowMs: number): Child[] {
    const due: Child[] = [];
    this.#keepaliveAtMs = Infinity;
    for (const [child, state] of this.#monitored) {
      if (state.keepaliveAtMs <= nowMs) due.push(child);
      else this.#keepaliveBy(state, Infinity);
    }
    return due;
  }

  #keepaliveBy(state: Monitored, atMs: number): void {
    state.keepaliveAtMs = Math.min(state.keepaliveAtMs, atMs);
    this.#keepaliveAtMs = Math.min(this.#keepaliveAtMs, state.keepaliveAtMs);
  }
}

function keepaliveMsOf({ subscription }: Child): number {
  return Math.max(LEAST_KEEPALIVE_MS, subscription.keepaliveMs);
}
