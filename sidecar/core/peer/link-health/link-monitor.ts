import type { LinkReport } from "../../../../proto/generated/halocast/v1/block.ts";
import type { HopHeader } from "../shared/actions.ts";

/** A delay that playout hardly feels. It is never so short that a busy machine would exceed it. */
const GRACE = { shareOfLatency: 1 / 8, leastMs: 250, mostMs: 1000 };
/** What a declared burst may take beyond its length. */
const BURST_MARGIN_MS = 150;
/** A new subscription may need a connection, at a time when its parent gets many. */
const CONNECTING_MS = 1000;
/** A link that was late, silent or lossy this recently may be to blame for a missing block. */
const TROUBLE_MS = 3000;
/** A link's quickest passage is forgotten at this rate, in milliseconds a millisecond, since paths and clocks change. */
const DRIFT = 0.005;
/** While a silence lasts, it is observed again after half of its length, within these bounds. */
const AGAIN = { leastMs: 100, mostMs: 1000 };

export interface Observation extends Pick<LinkReport, "throughput" | "losses"> {
  /** When a sound link would have delivered. */
  readonly dueAtMs: number;
}

/** The longest that a parent stays silent: a little more than the time between two blocks of a stripe. */
export function keepaliveMsFor(stripes: number, blocksPerSecond: number): number {
  return Math.round(100 + (1000 * stripes) / Math.max(1, blocksPerSecond));
}

/**
 * Measures one subscription. It judges only the link: each delivery says when it left and what was passed over, and a
 * parent with nothing to send sends beats. So a parent that is starved from above looks well. Times are the source's.
 */
export class LinkMonitor {
  readonly keepaliveMs: number;
  readonly #stripes: number;
  readonly #latencyMs: number;
  #quickestMs = Infinity;
  #burstMs = 0;
  #newest: number | undefined;
  #heardAtMs: number;
  #observedAtMs = -Infinity;
  #pausedUntilMs = -Infinity;
  #troubledAtMs = -Infinity;
  #prompt = { sentAtMs: -Infinity, arrivedAtMs: -Infinity };

  constructor(stripes: number, keepaliveMs: number, latencyMs: number, nowMs: number) {
    this.#stripes = stripes;
    this.keepaliveMs = keepaliveMs;
    this.#latencyMs = latencyMs;
    this.#heardAtMs = nowMs + CONNECTING_MS;
  }

  /** When something last came in good time. */
  get promptAtMs(): number {
    return this.#prompt.arrivedAtMs;
  }

  /** Whether all that the parent has sent has come, and in good time. */
  isSound(nowMs: number): boolean {
    return nowMs - this.promptAtMs <= this.keepaliveMs + BURST_MARGIN_MS && nowMs - this.#troubledAtMs > TROUBLE_MS;
  }

  /** When `silence` will next have something to say. */
  get silentAtMs(): number {
    if (this.keepaliveMs === 0) return Infinity;
    const fromMs = this.#heardAtMs + this.keepaliveMs + this.#allowanceMs;
    if (this.#observedAtMs < fromMs) return fromMs;
    return this.#observedAtMs + Math.min(AGAIN.mostMs, Math.max(AGAIN.leastMs, (this.#observedAtMs - fromMs) / 2));
  }

  /** A beat has no sequence. */
  arrived(header: HopHeader, sequence: number | undefined, nowMs: number): Observation {
    const sentAtMs = header.relayedAtMs + header.waitedMs;
    const driftedMs = this.#quickestMs + DRIFT * Math.max(0, nowMs - this.#heardAtMs);
    this.#quickestMs = Math.min(nowMs - sentAtMs, driftedMs, this.#latencyMs / 4);
    this.#burstMs = header.burstMs;
    this.#heardAtMs = nowMs;
    const dueAtMs = sentAtMs + this.#quickestMs;
    const lateMs = nowMs - Math.max(dueAtMs, this.#pausedUntilMs);
    const losses = sequence === undefined ? 0 : this.#lossesBefore(sequence, header.skipped);
    if (losses > 0 || lateMs > this.#allowanceMs) this.#troubledAtMs = nowMs;
    if (lateMs <= this.#allowanceMs) {
      this.#prompt = { sentAtMs, arrivedAtMs: nowMs };
      return { throughput: 1, losses, dueAtMs: nowMs - this.keepaliveMs };
    }
    // Blocks that spend half of their life on one link are no use to the peers below, however steadily they come.
    const pace = lateMs < this.#latencyMs / 2 && (sentAtMs - this.#prompt.sentAtMs) / (nowMs - this.promptAtMs);
    return { throughput: pace ? Math.max(0, Math.min(1, pace)) : 0, losses, dueAtMs };
  }

  silence(nowMs: number): Observation | undefined {
    if (nowMs < this.silentAtMs) return undefined;
    this.#observedAtMs = this.#troubledAtMs = nowMs;
    return { throughput: 0, losses: 0, dueAtMs: this.#heardAtMs + this.keepaliveMs };
  }

  /** The peer itself was not running, so the time until now is not the link's. */
  resumed(nowMs: number): void {
    this.#heardAtMs = Math.max(this.#heardAtMs, nowMs);
    this.#pausedUntilMs = nowMs;
  }

  /** It has room for a round trip too, which is what one lost packet costs. */
  get #allowanceMs(): number {
    const graceMs = Math.min(GRACE.mostMs, Math.max(GRACE.leastMs, this.#latencyMs * GRACE.shareOfLatency));
    const roundTripMs = this.#quickestMs < Infinity ? 2 * Math.max(0, this.#quickestMs) : 0;
    return Math.max(graceMs, Math.min(this.#burstMs, GRACE.mostMs) + BURST_MARGIN_MS) + roundTripMs;
  }

  #lossesBefore(sequence: number, skipped: number): number {
    const newest = this.#newest ?? sequence;
    this.#newest = Math.max(newest, sequence);
    const lost = Math.max(0, (sequence - newest) / this.#stripes - 1 - skipped);
    return lost / (lost + 1);
  }
}
