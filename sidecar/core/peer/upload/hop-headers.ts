import type { LinkReport } from "../../../../proto/generated/halocast/v1/block.ts";
import { MAX_REPORTS } from "../../protocol/report-limits.ts";
import type { HopHeader } from "../shared/actions.ts";
import type { Child } from "./children.ts";

const LEAST_KEEPALIVE_MS = 100;
/** How long a report waits for a block to ride on, before a beat takes it. */
const RIDE_MS = 30;
const MAX_WAITING_REPORTS = 4 * MAX_REPORTS;
const NO_REPORTS: LinkReport[] = [];

interface Watcher {
  keepaliveAtMs: number;
  /** The newest sequence that it was sent. */
  newest: number | undefined;
}

/** What a parent tells the children that watch it, beside their blocks. Times are on the peer's own clock. */
export class HopHeaders {
  readonly #watchers = new Map<Child, Watcher>();
  /** By subscriber. */
  readonly #reports = new Map<string, LinkReport[]>();
  #keepaliveAtMs = Infinity;

  /** No beat is due before this. */
  get keepaliveAtMs(): number {
    return this.#keepaliveAtMs;
  }

  add(child: Child, nowMs: number): void {
    if (child.subscription.keepaliveMs === 0) return;
    const watcher = { keepaliveAtMs: Infinity, newest: undefined };
    this.#watchers.set(child, watcher);
    this.#beatBy(watcher, nowMs + keepaliveMsOf(child));
  }

  delete(child: Child): void {
    if (this.#watchers.delete(child)) this.#reports.delete(child.caller.id);
  }

  /** Returns false if that peer is not a child, or has too many waiting. */
  post(report: LinkReport, subscriber: string, nowMs: number): boolean {
    const waiting = this.#reports.get(subscriber) ?? [];
    const [, watcher] = [...this.#watchers].find(([child]) => child.caller.id === subscriber) ?? [];
    if (!watcher || waiting.length >= MAX_WAITING_REPORTS) return false;
    this.#reports.set(subscriber, [...waiting, report]);
    this.#beatBy(watcher, nowMs + RIDE_MS);
    return true;
  }

  /** For a delivery that goes now. A beat has no sequence. */
  fill(child: Child | undefined, sequence: number | undefined, nowMs: number): Pick<HopHeader, "skipped" | "reports"> {
    const watcher = child && this.#watchers.get(child);
    if (!watcher) return { skipped: 0, reports: NO_REPORTS };
    const { stripes } = child.subscription;
    const subscriber = child.caller.id;
    const waiting = this.#reports.get(subscriber);
    const reports = waiting?.splice(0, MAX_REPORTS) ?? NO_REPORTS;
    if (waiting?.length === 0) this.#reports.delete(subscriber);
    watcher.keepaliveAtMs = Infinity;
    this.#beatBy(watcher, nowMs + (waiting?.length ? RIDE_MS : keepaliveMsOf(child)));
    if (sequence === undefined) return { skipped: 0, reports };
    const newest = watcher.newest ?? sequence;
    watcher.newest = Math.max(newest, sequence);
    return { skipped: Math.max(0, (sequence - newest) / stripes - 1), reports };
  }

  /** The children that are owed a beat. Each must then be filled one. */
  takeDue(nowMs: number): Child[] {
    const due: Child[] = [];
    this.#keepaliveAtMs = Infinity;
    for (const [child, watcher] of this.#watchers) {
      if (watcher.keepaliveAtMs <= nowMs) due.push(child);
      else this.#beatBy(watcher, Infinity);
    }
    return due;
  }

  #beatBy(watcher: Watcher, atMs: number): void {
    watcher.keepaliveAtMs = Math.min(watcher.keepaliveAtMs, atMs);
    this.#keepaliveAtMs = Math.min(this.#keepaliveAtMs, watcher.keepaliveAtMs);
  }
}

function keepaliveMsOf({ subscription }: Child): number {
  return Math.max(LEAST_KEEPALIVE_MS, subscription.keepaliveMs);
}
