import type {
  ProbePacket,
  Heartbeat,
  QueueingReport,
  PacketTrainRequest,
} from "../../../../proto/generated/halocast/v1/session.ts";
import { backoffMs } from "../../../../common/base/backoff.ts";
import { PacketTrainProbe } from "./packet-train.ts";

/** The time over which an edge's sending is averaged. */
const SENDING_MS = 2000;
/** Reports this close together bear each other out. A cut takes as long to show in them. */
const EVIDENCE_MS = 2000;
/** One child is believed alone if it takes this share of the edge's feeds. */
const WITNESS_SHARE = 1 / 3;
/** The share of what a full uplink carried that it is then given. The rest drains its queue. */
const CUT_MARGIN = 0.9;
/** Probes miss the acknowledgements that share a link, and a shaper flatters them. Each regret discounts them again. */
const PROBE_DISCOUNT = { first: 0.9, again: 0.95 };
const CLEARED_SHARE = 0.985;
/** The bounds of one step, as shares of the estimate before it. */
const STEP = { deepestCut: 0.45, leastRaise: 1.02, mostRaise: 2 };
const SURVEYS = { firstMs: 4000, longestMs: 600_000 };
/** A cut this soon after a raise shows that the probes flatter the link. */
const REGRET_MS = 60_000;
const MEMORY_MS = 1800_000;

export interface Slowness extends Pick<QueueingReport, "pace"> {
  /** The subscriptions that the child has to the edge. */
  readonly feeds: number;
}

/**
 * What one edge's uplink really carries. Its traffic lowers the estimate: when its children see a standing queue, the
 * link carries what arrives. Probes raise it again, since traffic that fits says nothing of the room above it.
 */
export class Profile {
  /** Absent while the declared upload stands. */
  #estimateBps: number | undefined;
  readonly #witnesses = new Map<string, Slowness & { atMs: number }>();
  #sending = { bps: 0, atMs: -Infinity, feeds: 0 };
  #cutAtMs = -Infinity;
  /** The estimate before the latest cut. */
  #uncutBps: number | undefined;
  #firstCutAtMs = -Infinity;
  #raisedAtMs = -Infinity;
  #survey: PacketTrainProbe | undefined;
  #surveyAtMs = 0;
  #fruitlessSurveys = 0;
  #regrets = 0;

  constructor(rememberedBps: number | undefined) {
    this.#estimateBps = rememberedBps;
  }

  /** The estimate, if it is under the declared upload. */
  under(declaredBps: number): number | undefined {
    return this.#estimateBps !== undefined && this.#estimateBps < declaredBps ? this.#estimateBps : undefined;
  }

  /** Its first cut is too recent to have emptied its queue. */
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

  /** Takes a child's report, and returns whether the estimate fell. It does not on a report that is not borne out. */
  lagged(child: string, lag: Slowness & { isBorneOut: boolean }, declaredBps: number, nowMs: number): boolean {
    if (nowMs - this.#cutAtMs < EVIDENCE_MS || !(lag.pace >= 0)) return false;
    for (const [id, { atMs }] of this.#witnesses) if (nowMs - atMs > EVIDENCE_MS) this.#witnesses.delete(id);
    this.#witnesses.set(child, { ...lag, atMs: nowMs });
    if (!lag.isBorneOut || (this.#witnesses.size < 2 && lag.feeds <= WITNESS_SHARE * this.#sending.feeds)) return false;

    // One lost packet stalls one connection, so the witnesses speak only for their own feeds.
    const lostFeeds = [...this.#witnesses.values()].reduce(
      (sum, { pace, feeds }) => sum + Math.max(1, feeds) * Math.max(0, 1 - pace),
      0,
    );
    const beforeBps = this.under(declaredBps) ?? declaredBps;
    const carriedBps = Math.min(beforeBps, this.#sending.bps) * (1 - lostFeeds / Math.max(1, this.#sending.feeds));
    this.#cut(Math.max(STEP.deepestCut * beforeBps, CUT_MARGIN * carriedBps), nowMs);
    return true;
  }

  /**
   * The edge fell silent for a while. That is taken for overload if a child had just reported it, which one cannot do
   * across a partition. Returns whether the estimate fell.
   */
  choked(declaredBps: number, nowMs: number): boolean {
    const wasSuspect = [...this.#witnesses.values()].some(({ atMs }) => this.#sending.atMs - atMs <= EVIDENCE_MS);
    if (wasSuspect) this.cutDeep(declaredBps, nowMs);
    return wasSuspect;
  }

  cutDeep(declaredBps: number, nowMs: number): void {
    this.#cut(STEP.deepestCut * (this.under(declaredBps) ?? declaredBps), nowMs);
  }

  /** Takes back the latest cut, if it was made since then. Returns whether it did. */
  undoCut(sinceMs: number): boolean {
    this.#witnesses.clear();
    if (this.#cutAtMs < sinceMs) return false;
    this.#estimateBps = this.#uncutBps;
    this.#cutAtMs = -Infinity;
    return true;
  }

  /** The probe to ask for now, if one is due. */
  nextTrain(declaredBps: number, nowMs: number): PacketTrainRequest | undefined {
    const estimateBps = this.under(declaredBps);
    if (estimateBps === undefined || nowMs < this.#surveyAtMs) return undefined;
    return (this.#survey ??= new PacketTrainProbe(estimateBps)).nextTrain(nowMs);
  }

  /** Takes a car of a probe, and returns whether the estimate rose. */
  arrived(probePacket: ProbePacket, declaredBps: number, nowMs: number): boolean {
    const measuredBps = this.#survey?.arrived(probePacket, nowMs);
    const beforeBps = this.under(declaredBps);
    if (measuredBps === undefined || beforeBps === undefined) return false;
    // A cut may have been for a passing fault, so a link that shows all of its declared upload gets one more chance.
    const isCleared = this.#regrets === 0 && measuredBps >= CLEARED_SHARE * declaredBps;
    const allowedBps = isCleared
      ? declaredBps
      : PROBE_DISCOUNT.first * PROBE_DISCOUNT.again ** this.#regrets * measuredBps;
    if (allowedBps < Math.min(declaredBps, STEP.leastRaise * beforeBps)) {
      this.#fruitlessSurveys++;
      this.#putOffSurvey(nowMs);
      return false;
    }
    const raisedBps = Math.min(allowedBps, Math.max(STEP.mostRaise * beforeBps, declaredBps / 10));
    this.#estimateBps = raisedBps < declaredBps ? raisedBps : undefined;
    this.#raisedAtMs = nowMs;
    this.#survey = undefined;
    return true;
  }

  #cut(bps: number, nowMs: number): void {
    if (this.#estimateBps === undefined) this.#firstCutAtMs = nowMs;
    this.#uncutBps = this.#estimateBps;
    this.#estimateBps = bps;
    this.#witnesses.clear();
    if (nowMs - this.#cutAtMs > MEMORY_MS) this.#regrets = 0;
    this.#cutAtMs = nowMs;
    if (nowMs - this.#raisedAtMs < REGRET_MS) this.#regrets++;
    this.#fruitlessSurveys = 0;
    this.#raisedAtMs = -Infinity;
    this.#putOffSurvey(nowMs);
  }

  #putOffSurvey(nowMs: number): void {
    this.#survey = undefined;
    this.#surveyAtMs = nowMs + backoffMs(SURVEYS, this.#fruitlessSurveys + this.#regrets);
  }
}
