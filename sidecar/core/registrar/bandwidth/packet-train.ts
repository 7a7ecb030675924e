import type { PacketTrainRequest, ProbePacket } from "../../../../proto/generated/halocast/v1/session.ts";

/**
 * How long each train holds up the edge's stream. Sweha (chapter 5) found the plain average of about five probes
 * better than any filtered one. The trains differ in length, so that their rounding to whole packets averages out.
 */
const TRAINS_MS = [150, 160, 170, 180, 190];
const INTERVAL_MS = 2000;
const PACKETS = 8;
/** A shaper lets the first packets through at once, so the timing starts at this one. */
const FIRST_TIMED = 2;
/** A train must fit in the registrar's flow-control window of 64 KiB, or it would measure the window. */
const PACKET_BYTES = { least: 100, most: 7500 };

/** One measurement of an uplink, by packet trains. No train is left out as an outlier: a slow one is the truth too. */
export class PacketTrainProbe {
  readonly #expectedBps: number;
  #askedAtMs = -Infinity;
  #timedFromMs: number | undefined;
  readonly #total = { trains: 0, bytes: 0, ms: 0 };

  constructor(expectedBps: number) {
    this.#expectedBps = expectedBps;
  }

  /** Returns the request for the next train, if one is due. The edge sends the train when it has upload to spare. */
  takeRequest(nowMs: number): PacketTrainRequest | undefined {
    if (nowMs - this.#askedAtMs < INTERVAL_MS) return undefined;
    this.#askedAtMs = nowMs;
    const bytes = Math.round((this.#expectedBps * (TRAINS_MS[this.#total.trains] ?? 0)) / 8000 / PACKETS);
    return { packets: PACKETS, packetBytes: Math.min(PACKET_BYTES.most, Math.max(PACKET_BYTES.least, bytes)) };
  }

  /** Returns the rate in bit/s, once the last train is in. */
  arrived({ index, padding }: ProbePacket, nowMs: number): number | undefined {
    if (index === FIRST_TIMED) this.#timedFromMs = nowMs;
    if (index !== PACKETS - 1 || this.#timedFromMs === undefined) return undefined;
    const total = this.#total;
    total.bytes += (index - FIRST_TIMED) * padding.length;
    total.ms += nowMs - this.#timedFromMs;
    this.#timedFromMs = undefined;
    return ++total.trains < TRAINS_MS.length ? undefined : (total.bytes * 8000) / Math.max(1, total.ms);
  }
}
