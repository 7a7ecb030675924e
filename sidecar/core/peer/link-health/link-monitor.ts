import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { Feed, PeerConfig } from "../../../../proto/generated/halocast/v1/session.ts";
import { nextBaseDelayMs } from "../../protocol/base-delay.ts";
import { isAdverse } from "../../protocol/link-scores.ts";
import type { HopHeader } from "../shared/actions.ts";

/** How late a delivery may be. Playout hardly feels this delay, and a busy machine does not exceed it. */
const GRACE = { shareOfLatency: 1 / 8, leastMs: 250, mostMs: 1000 };
/** What a burst that the parent has declared may take beyond its length. */
const BURST_MARGIN_MS = 150;
/** The extra time for a first delivery. A new subscription may need a connection, just when its parent gets many. */
const CONNECTING_MS = 1000;
/** A link that was late, silent or lossy this recently may be to blame for a missing block. */
const TROUBLE_MS = 3000;
const BASE_DELAY_DRIFT = 0.005;
/** While a silence lasts, it is reported again after half of its length, within these bounds. */
const SILENCE_REPEAT = { leastMs: 100, mostMs: 1000 };
/** Purandare's tolerance for missed blocks (7.2.1.1): a full uplink skips some in a burst, and is not cheating. */
const TOLERATED = { share: 1 / 3, blocks: 2 };
/** Blocks that were missed further apart than this are separate accidents. */
const MISS_RUN_MS = 2000;
const WITHHELD_REPEAT_MS = 1000;

/** What a monitor reads of the link that its subscription belongs to. */
export interface MonitoredLink extends Readonly<Pick<Feed, "stripes" | "stripe" | "leader" | "router">> {
  readonly parent: Contact;
  /** The highest sequence that the link has delivered, on this subscription or an earlier one, or -1. */
  readonly highest: number;
}

/** A finding about one parent. `FaultReporter` decides who is told of it, and in which message. */
export type LinkFault =
  /** The link is late, silent or lossy. A sound link would have delivered at `dueAtMs`. */
  | { kind: "degraded"; throughput: number; losses: number; dueAtMs: number }
  /** A delivery was in order, which counts against any earlier `degraded`. */
  | { kind: "sound"; throughput: number; losses: number }
  /** A block is overdue, and the parent has sent no later one. */
  | { kind: "stalled"; sequence: number }
  /** The subscription broke. A link that `isRetiring` has handed over, and was to end soon anyway. */
  | { kind: "closed"; isRetiring: boolean }
  /** The parent has missed too many blocks for that to be chance. */
  | { kind: "withheld"; sequence: number };

interface Passage {
  readonly sentAtMs: number;
  readonly arrivedAtMs: number;
}

/** How a subscription's blocks queued during one window. */
export interface Queueing {
  /** The least time from sending to arrival. Only a standing queue raises it, and no burst. */
  readonly leastDelayMs: number;
  /** The time over which the blocks were sent, as a share of the time over which they arrived. */
  readonly pace: number;
}

/**
 * Measures one subscription, and yields its fault reports. Each delivery says when it left and what the parent skipped,
 * and a parent with nothing to send sends keepalives, so a parent that is starved from above still has a sound link.
 * Times are on the source's clock.
 */
export class LinkMonitor {
  readonly link: MonitoredLink;
  /** The longest that the parent is to stay silent. It is 0 for a cloud pod, whose link is never reported as degraded. */
  readonly keepaliveMs: number;
  readonly #latencyMs: number;
  #firstHeardAtMs = Infinity;
  /** The start of the current silence. */
  #heardAtMs: number;
  #baseDelayMs = Infinity;
  #burstMs = 0;
  #newest: number | undefined;
  #silenceReportedAtMs = -Infinity;
  #excusedUntilMs = -Infinity;
  #troubledAtMs = -Infinity;
  /** When the parent timeout was started. Invariant: absent after a sound delivery. */
  #timeoutFromMs: number | undefined;
  /** The last delivery that came in time. */
  #prompt: Passage = { sentAtMs: -Infinity, arrivedAtMs: -Infinity };
  /** The queueing window. It runs from the last block before it, or else from its first block, to its last. */
  #queueing: { leastDelayMs: number; from: Passage; to: Passage } | undefined;
  /** The miss ratio's counts for the current run of misses. */
  #missed = 0;
  #delivered = 0;
  #lastMiss = { sequence: -1, atMs: -Infinity };
  #lastWithheld = { sequence: -1, atMs: -Infinity };

  /** `setUpAtMs` is when the connection to the parent should stand. */
  constructor(link: MonitoredLink, { blocksPerSecond, latencyMs }: PeerConfig, setUpAtMs: number) {
    this.link = link;
    // A little more than the time between two blocks of a stripe.
    const keepaliveMs = Math.round(100 + (1000 * link.stripes) / Math.max(1, blocksPerSecond));
    this.keepaliveMs = link.parent.role === "edge" ? keepaliveMs : 0;
    this.#latencyMs = latencyMs;
    this.#heardAtMs = setUpAtMs + CONNECTING_MS;
  }

  /** When a delivery last came in time. */
  get promptAtMs(): number {
    return this.#prompt.arrivedAtMs;
  }

  /** When the last block of the queueing window left the parent. */
  get blockSentAtMs(): number {
    return this.#queueing?.to.sentAtMs ?? -Infinity;
  }

  /** When `checkSilence` will next yield a report, if nothing is delivered. */
  get silentAtMs(): number {
    if (this.keepaliveMs === 0) return Infinity;
    const fromMs = this.#heardAtMs + this.keepaliveMs + this.#allowedLateMs;
    const lastMs = this.#silenceReportedAtMs;
    if (lastMs < fromMs) return fromMs;
    return lastMs + Math.min(SILENCE_REPEAT.mostMs, Math.max(SILENCE_REPEAT.leastMs, (lastMs - fromMs) / 2));
  }

  /** Measures a block, or a keepalive, which has no sequence. Call it before `link.highest` is raised. */
  onDelivery(header: HopHeader, sequence: number | undefined, nowMs: number): LinkFault {
    const sentAtMs = header.relayedAtMs + header.waitedMs;
    const delayMs = Math.min(nowMs - sentAtMs, this.#latencyMs / 4);
    this.#baseDelayMs = nextBaseDelayMs(this.#baseDelayMs, delayMs, nowMs - this.#heardAtMs, BASE_DELAY_DRIFT);
    this.#burstMs = header.burstMs;
    this.#heardAtMs = nowMs;
    this.#firstHeardAtMs = Math.min(this.#firstHeardAtMs, nowMs);
    if (sequence !== undefined && sequence > this.link.highest) this.#delivered++;
    const passage = { sentAtMs, arrivedAtMs: nowMs };
    if (sequence !== undefined && nowMs > this.#excusedUntilMs) {
      const { leastDelayMs = Infinity, from = passage } = this.#queueing ?? {};
      this.#queueing = { leastDelayMs: Math.min(leastDelayMs, nowMs - sentAtMs), from, to: passage };
    }
    const dueAtMs = sentAtMs + this.#baseDelayMs;
    const lateMs = nowMs - Math.max(dueAtMs, this.#excusedUntilMs);
    const losses = sequence === undefined ? 0 : this.#countLosses(sequence, header.skipped);
    if (losses > 0 || lateMs > this.#allowedLateMs) this.#troubledAtMs = nowMs;
    if (lateMs <= this.#allowedLateMs) {
      this.#prompt = passage;
      return this.#rate(1, losses, nowMs - this.keepaliveMs);
    }
    // Blocks that spend half of their life on one link are no use to the peers below, however steadily they come.
    const pace = lateMs < this.#latencyMs / 2 && paceOf(this.#prompt, passage);
    return this.#rate(pace ? Math.max(0, Math.min(1, pace)) : 0, losses, dueAtMs);
  }

  checkSilence(nowMs: number): LinkFault | undefined {
    if (nowMs < this.silentAtMs) return undefined;
    this.#silenceReportedAtMs = this.#troubledAtMs = nowMs;
    return this.#rate(0, 0, this.#heardAtMs + this.keepaliveMs);
  }

  /** Judges an overdue block that this subscription owes. Many misses over a sound link mean that blocks are withheld. */
  onOverdue(sequence: number, publishedAtMs: number, setUpAtMs: number, nowMs: number): LinkFault[] {
    // What was published while the link was being set up is sent only as far as there is upload to spare.
    if (publishedAtMs < Math.min(this.#firstHeardAtMs, setUpAtMs)) return [];
    const faults: LinkFault[] = this.link.highest < sequence ? [{ kind: "stalled", sequence }] : [];
    const withheld = this.#countMiss(sequence, nowMs);
    if (withheld !== undefined && (this.link.parent.role !== "edge" || this.isSound(nowMs)))
      faults.push({ kind: "withheld", sequence: withheld });
    return faults;
  }

  /** Ends the queueing window and begins the next. Returns nothing if no block came in it. */
  takeQueueing(): Queueing | undefined {
    if (!this.#queueing) return undefined;
    const { leastDelayMs, from, to } = this.#queueing;
    this.#queueing = leastDelayMs < Infinity ? { leastDelayMs: Infinity, from: to, to } : undefined;
    return this.#queueing && { leastDelayMs, pace: paceOf(from, to) };
  }

  /** Starts the parent timeout of a degraded link, unless it is running, and returns how long it has run. */
  runTimeout(nowMs: number): number {
    return nowMs - (this.#timeoutFromMs ??= nowMs);
  }

  /** Whether all that the parent has sent lately has come, and in time. */
  isSound(nowMs: number): boolean {
    return nowMs - this.promptAtMs <= this.keepaliveMs + BURST_MARGIN_MS && nowMs - this.#troubledAtMs > TROUBLE_MS;
  }

  /** Holds no time until now against the link, because this peer or the source was short of CPU. */
  excuse(nowMs: number): void {
    this.#heardAtMs = Math.max(this.#heardAtMs, nowMs);
    this.#excusedUntilMs = nowMs;
  }

  /** How late a delivery may be. That includes a round trip, which is what one lost packet costs. */
  get #allowedLateMs(): number {
    const graceMs = Math.min(GRACE.mostMs, Math.max(GRACE.leastMs, this.#latencyMs * GRACE.shareOfLatency));
    const roundTripMs = this.#baseDelayMs < Infinity ? 2 * Math.max(0, this.#baseDelayMs) : 0;
    return Math.max(graceMs, Math.min(this.#burstMs, GRACE.mostMs) + BURST_MARGIN_MS) + roundTripMs;
  }

  #rate(throughput: number, losses: number, dueAtMs: number): LinkFault {
    if (isAdverse({ throughput, losses })) return { kind: "degraded", throughput, losses, dueAtMs };
    this.#timeoutFromMs = undefined;
    return { kind: "sound", throughput, losses };
  }

  /** Returns the share of blocks lost since the newest. Those that the parent says it skipped are not lost. */
  #countLosses(sequence: number, skipped: number): number {
    const newest = this.#newest ?? sequence;
    this.#newest = Math.max(newest, sequence);
    const lost = Math.max(0, (sequence - newest) / this.link.stripes - 1 - skipped);
    return lost / (lost + 1);
  }

  /**
   * Counts a missed block, once however long it is overdue, and returns a block to report if the miss ratio is too high.
   * That is the last report's block while nothing as new has come, because no burst explains so long a wait.
   */
  #countMiss(sequence: number, nowMs: number): number | undefined {
    if (sequence <= this.#lastMiss.sequence) return undefined;
    if (nowMs - this.#lastMiss.atMs > MISS_RUN_MS) this.#missed = this.#delivered = 0;
    this.#lastMiss = { sequence, atMs: nowMs };
    const isTooMany = ++this.#missed > Math.max(TOLERATED.blocks, TOLERATED.share * (this.#missed + this.#delivered));
    // The past weighs less and less, so a parent cannot save up deliveries to excuse later misses.
    if (this.#delivered > 4 * TOLERATED.blocks)
      [this.#missed, this.#delivered] = [this.#missed / 2, this.#delivered / 2];
    if (!isTooMany || nowMs - this.#lastWithheld.atMs < WITHHELD_REPEAT_MS) return undefined;
    const earlier = this.#lastWithheld.sequence;
    this.#lastWithheld = { sequence, atMs: nowMs };
    return earlier > this.link.highest ? earlier : sequence;
  }
}

function paceOf(from: Passage, to: Passage): number {
  return (to.sentAtMs - from.sentAtMs) / (to.arrivedAtMs - from.arrivedAtMs);
}
