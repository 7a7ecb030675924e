import type { PacketTrainRequest, ProbePacket } from "../../../../proto/generated/halocast/v1/session.ts";
import { backoffMs } from "../../../../common/base/backoff.ts";
import { AUTO_UPLOAD_BPS } from "../../../../common/model/upload.ts";
import { PacketTrainProbe } from "./packet-train.ts";

/** The share of a link that its edge may fill. The rest is left to the site's other traffic. */
const LINK_SHARE = 0.7;
/** An upload that is over this share of what a probe measures is lowered, although no queue has formed yet. */
const CROWDED_SHARE = 0.78;
/** The bounds of one step, as shares of the upload before it. */
const STEP = { deepestCut: 0.45, leastRaise: 1.05, mostRaise: 2 };
/** The wait before a probe. It doubles with each probe that changes nothing, and with each undone raise. */
const PROBE_BACKOFF = { firstMs: 2000, longestMs: 600_000 };
/** How often a raised upload is checked against its link while no more is wanted. */
const CHECK_MS = 600_000;
/** Falls are forgotten after this long without one. */
const MEMORY_MS = 1800_000;

/** What the swarm has use for, from one edge. */
export interface Use {
  /** The most that the edge's whole upload should be raised to now. */
  readonly wantedBps: number;
  /** The share of the upload that this swarm has, which a packet train must fit in. */
  readonly share: number;
}

/**
 * The upload of an edge that has `upload: auto`, for all of its swarms together. It stands in for a declared figure, so
 * the edge's `Profile` holds it to that figure as it would any other. Packet trains raise it in steps. An edge can fake
 * a train, so each step must be carried before the next, and an edge whose raises keep being undone gets no more.
 */
export class AutoUpload {
  #bps: number = AUTO_UPLOAD_BPS.first;
  #probe: PacketTrainProbe | undefined;
  #settledAtMs = -Infinity;
  #fruitlessProbes = 0;
  #hasRisen = false;
  /** Whether the upload has changed since the last probe. A short train can overstate a link, so each change is checked. */
  #isUnchecked = false;
  /** The falls that undid a raise, and the time and the link's rate at the latest fall of any kind. */
  #falls = { count: 0, atMs: -Infinity, carriedBps: Infinity };

  get bps(): number {
    return this.#bps;
  }

  /** Takes the figure that an earlier registrar had reached. */
  resume(bps: number): void {
    this.#bps = Math.max(AUTO_UPLOAD_BPS.least, Math.min(AUTO_UPLOAD_BPS.most, bps));
  }

  /** Returns the request for a packet train, if one is due. A probe that has begun is finished. */
  takeTrainRequest({ wantedBps, share }: Use, nowMs: number): PacketTrainRequest | undefined {
    if (nowMs - this.#falls.atMs > MEMORY_MS) this.#falls = { count: 0, atMs: -Infinity, carriedBps: Infinity };
    const isWanted = Math.min(wantedBps, this.#provenLimitBps) >= STEP.leastRaise * this.#bps;
    const checkMs = this.#bps > AUTO_UPLOAD_BPS.first ? CHECK_MS : Infinity;
    const waitMs =
      isWanted || this.#isUnchecked ? backoffMs(PROBE_BACKOFF, this.#fruitlessProbes + this.#falls.count) : checkMs;
    if (nowMs - this.#settledAtMs > waitMs) this.#probe ??= new PacketTrainProbe(share * this.#bps);
    return this.#probe?.takeRequest(nowMs);
  }

  /** Takes a probe packet, and returns how the upload has changed, if it has. */
  arrived(packet: ProbePacket, { wantedBps }: Use, nowMs: number): "rose" | "fell" | undefined {
    const linkBps = this.#probe?.arrived(packet, nowMs);
    if (linkBps === undefined) return undefined;
    this.#probe = undefined;
    this.#settledAtMs = nowMs;
    this.#isUnchecked = false;
    const beforeBps = this.#bps;
    if (beforeBps > CROWDED_SHARE * linkBps) {
      this.#fruitlessProbes++;
      this.resume(Math.max(STEP.deepestCut * beforeBps, LINK_SHARE * linkBps));
      return this.#bps < beforeBps ? "fell" : undefined;
    }
    const raisedBps = Math.min(LINK_SHARE * linkBps, STEP.mostRaise * beforeBps, wantedBps, this.#provenLimitBps);
    const isRaised = raisedBps >= STEP.leastRaise * beforeBps;
    this.#fruitlessProbes = isRaised ? 0 : this.#fruitlessProbes + 1;
    if (isRaised) this.resume(raisedBps);
    this.#hasRisen ||= isRaised;
    this.#isUnchecked = isRaised;
    return isRaised ? "rose" : undefined;
  }

  /** Lowers the upload, because children have found that the link carries only this much. */
  fall(carriedBps: number, nowMs: number): void {
    this.resume(Math.min(this.#bps, LINK_SHARE * carriedBps));
    this.#falls = { count: this.#falls.count + Number(this.#hasRisen), atMs: nowMs, carriedBps };
    this.#hasRisen = false;
    this.#isUnchecked = true;
    this.#probe = undefined;
    this.#settledAtMs = nowMs;
  }

  /** One undone raise may be a passing fault. After a second, no train is believed above what the link then carried. */
  get #provenLimitBps(): number {
    return this.#falls.count >= 2 ? LINK_SHARE * this.#falls.carriedBps : Infinity;
  }
}
