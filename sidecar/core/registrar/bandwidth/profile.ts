import type {
  Heartbeat,
  PacketTrainRequest,
  ProbePacket,
  QueueingReport,
} from "../../../../proto/generated/halocast/v1/session.ts";
import { backoffMs } from "../../../../common/base/backoff.ts";
import { ReportTable, type FaultReport } from "../../protocol/report-table.ts";
import { PacketTrainProbe } from "./packet-train.ts";

/** The time over which an edge's sending is averaged. */
const SENDING_MS = 2000;
/** Reports this close together confirm each other. A cut takes as long to show in them. */
const EVIDENCE_MS = 2000;
/** One child is believed alone if it takes this share of the edge's feeds. */
const WITNESS_SHARE = 1 / 3;
/** The share of what a full uplink carried that it is then given. The rest drains its queue. */
const CUT_MARGIN = 0.9;
/** Probes miss the acknowledgements that share a link, and a shaper flatters them. Each undone raise discounts them again. */
const PROBE_DISCOUNT = { first: 0.9, again: 0.95 };
/** A probe that measures this share of the declared upload has shown all of it. */
const FULL_SHARE = 0.985;
/** The bounds of one step, as shares of the estimate before it. */
const STEP = { deepestCut: 0.45, leastRaise: 1.02, mostRaise: 2 };
const PROBE_BACKOFF = { firstMs: 4000, longestMs: 600_000 };
/** A cut this soon after a raise undoes it, and shows that the probes flatter the link. */
const UNDONE_WITHIN_MS = 60_000;
/** Undone raises are forgotten after this long without a cut. */
const MEMORY_MS = 1800_000;

/** One child's report of a queue at its parent. */
export interface Slowness extends Pick<QueueingReport, "pace"> {
  /** The subscriptions that the child has to the edge. */
  readonly feeds: number;
}

/**
 * Estimates what one edge's uplink really carries. Traffic lowers the estimate: when children see a standing queue, the
 * link carries what arrives. Packet trains raise it again, since traffic that fits says nothing of the room above it.
 */
export class Profile {
  /** Absent while the declared upload stands. */
  #estimateBps: number | undefined;
  /** The children's reports of a queue since the latest cut. */
  readonly #reports = new ReportTable<FaultReport<Profile, string> & Slowness>();
  #sending = { bps: 0, atMs: -Infinity, feeds: 0 };
  #cutAtMs = -Infinity;
  /** The estimate before the latest cut. */
  #uncutBps: number | undefined;
  #firstCutAtMs = -Infinity;
  #raisedAtMs = -Infinity;
  #probe: PacketTrainProbe | undefined;
  #probeAtMs = 0;
  #fruitlessProbes = 0;
  #undoneRaises = 0;

  constructor(rememberedBps: number | undefined) {
    this.#estimateBps = rememberedBps;
  }

  /** The estimate, if it is under the declared upload. */
  under(declaredBps: number): number | undefined {
    return this.#estimateBps !== undefined && this.#estimateBps < declaredBps ? this.#estimateBps : undefined;
  }

  /** The rate at which the edge says that it has been sending. */
  get sendingBps(): number {
    return this.#sending.bps;
  }

  /** Whether the first cut is too recent to have emptied the uplink's queue. */
  isDraining(nowMs: number): boolean {
    return nowMs - this.#firstCutAtMs < EVIDENCE_MS;
  }

  wasJustCut(nowMs: number): boolean {
    return nowMs - this.#cutAtMs < 2 * EVIDENCE_MS;
  }

  heard({ sentBytes, children }: Heartbeat, nowMs: number): void {
    const { bps, atMs } = this.#sending;
    const elapsedMs = Math.max(1, nowMs - atMs);
    const weight = 1 - Math.exp(-elapsedMs / SENDING_MS);
    this.#sending = { bps: bps + weight * ((sentBytes * 8000) / elapsedMs - bps), atMs: nowMs, feeds: children };
  }

  /** Takes a child's report of a queue, and returns whether the estimate fell. That takes a confirmed report. */
  queued(child: string, report: Slowness & { isConfirmed: boolean }, declaredBps: number, nowMs: number): boolean {
    if (nowMs - this.#cutAtMs < EVIDENCE_MS || !(report.pace >= 0)) return false;
    this.#reports.expire(nowMs - EVIDENCE_MS);
    this.#reports.put({ ...report, subject: this, reporter: child, atMs: nowMs });
    if (!report.isConfirmed || (this.#reports.size < 2 && report.feeds <= WITNESS_SHARE * this.#sending.feeds))
      return false;

    // One lost packet stalls one connection, so the children speak only for their own feeds.
    const lostFeeds = this.#reports
      .about(this)
      .reduce((sum, { pace, feeds }) => sum + Math.max(1, feeds) * Math.max(0, 1 - pace), 0);
    const beforeBps = this.under(declaredBps) ?? declaredBps;
    const carriedBps = Math.min(beforeBps, this.#sending.bps) * (1 - lostFeeds / Math.max(1, this.#sending.feeds));
    this.#cut(Math.max(STEP.deepestCut * beforeBps, CUT_MARGIN * carriedBps), nowMs);
    return true;
  }

  /**
   * Notes that the edge is back from a silence. The uplink is taken to have been overloaded if a child had just reported
   * a queue, which no child can do across a partition. Returns whether the estimate fell.
   */
  backFromSilence(declaredBps: number, nowMs: number): boolean {
    const wasSuspect = this.#reports.about(this).some(({ atMs }) => this.#sending.atMs - atMs <= EVIDENCE_MS);
    if (wasSuspect) this.cutDeep(declaredBps, nowMs);
    return wasSuspect;
  }

  cutDeep(declaredBps: number, nowMs: number): void {
    this.#cut(STEP.deepestCut * (this.under(declaredBps) ?? declaredBps), nowMs);
  }

  /** Takes back the latest cut, if it was made since that time. Returns whether it did. */
  undoCut(sinceMs: number): boolean {
    this.#reports.expire(Infinity);
    if (this.#cutAtMs < sinceMs) return false;
    this.#estimateBps = this.#uncutBps;
    this.#cutAtMs = -Infinity;
    return true;
  }

  /** Returns the request for a packet train, if one is due. */
  takeTrainRequest(declaredBps: number, nowMs: number): PacketTrainRequest | undefined {
    const estimateBps = this.under(declaredBps);
    if (estimateBps === undefined || nowMs < this.#probeAtMs) return undefined;
    return (this.#probe ??= new PacketTrainProbe(estimateBps)).takeRequest(nowMs);
  }

  /** Takes a probe packet, and returns whether the estimate rose. */
  arrived(probePacket: ProbePacket, declaredBps: number, nowMs: number): boolean {
    const measuredBps = this.#probe?.arrived(probePacket, nowMs);
    const beforeBps = this.under(declaredBps);
    if (measuredBps === undefined || beforeBps === undefined) return false;
    // A cut may have been for a passing fault, so a link that shows all of its declared upload gets one more chance.
    const isFull = this.#undoneRaises === 0 && measuredBps >= FULL_SHARE * declaredBps;
    const allowedBps = isFull
      ? declaredBps
      : PROBE_DISCOUNT.first * PROBE_DISCOUNT.again ** this.#undoneRaises * measuredBps;
    if (allowedBps < Math.min(declaredBps, STEP.leastRaise * beforeBps)) {
      this.#fruitlessProbes++;
      this.#putOffProbe(nowMs);
      return false;
    }
    const raisedBps = Math.min(allowedBps, Math.max(STEP.mostRaise * beforeBps, declaredBps / 10));
    this.#estimateBps = raisedBps < declaredBps ? raisedBps : undefined;
    this.#raisedAtMs = nowMs;
    this.#probe = undefined;
    return true;
  }

  #cut(bps: number, nowMs: number): void {
    if (this.#estimateBps === undefined) this.#firstCutAtMs = nowMs;
    this.#uncutBps = this.#estimateBps;
    this.#estimateBps = bps;
    this.#reports.expire(Infinity);
    if (nowMs - this.#cutAtMs > MEMORY_MS) this.#undoneRaises = 0;
    this.#cutAtMs = nowMs;
    if (nowMs - this.#raisedAtMs < UNDONE_WITHIN_MS) this.#undoneRaises++;
    this.#fruitlessProbes = 0;
    this.#raisedAtMs = -Infinity;
    this.#putOffProbe(nowMs);
  }

  #putOffProbe(nowMs: number): void {
    this.#probe = undefined;
    this.#probeAtMs = nowMs + backoffMs(PROBE_BACKOFF, this.#fruitlessProbes + this.#undoneRaises);
  }
}
