import type { Car, Train } from "../../../proto/generated/halocast/v1/session.ts";

/** Sweha (chapter 5) found the plain average of about five probes better than any filtered one. */
const TRAINS = 5;
const INTERVAL_MS = 2000;
const CARS = 8;
/** A shaper lets the first cars through at once, so the timing starts at this one. */
const FIRST_TIMED = 2;
/** A train holds up the edge's stream for this long. The edge passes over a request while it has no upload to spare. */
const TRAIN_MS = 100;
/** A train must fit in the registrar's flow-control window of 64 KiB, or it would measure that. */
const CAR_BYTES = { least: 500, most: 7500 };

/** One measurement of an uplink, by packet trains. No train is left out as an outlier: a slow one is the truth too. */
export class Survey {
  readonly #carBytes: number;
  #askedAtMs = -Infinity;
  #timedFromMs: number | undefined;
  #trains = 0;
  #totalMs = 0;

  constructor(expectedBps: number) {
    const bytes = Math.round((expectedBps * TRAIN_MS) / 8000 / CARS);
    this.#carBytes = Math.min(CAR_BYTES.most, Math.max(CAR_BYTES.least, bytes));
  }

  nextTrain(nowMs: number): Train | undefined {
    if (nowMs - this.#askedAtMs < INTERVAL_MS) return undefined;
    this.#askedAtMs = nowMs;
    return { cars: CARS, carBytes: this.#carBytes };
  }

  /** Returns the rate in bit/s, once the last train is in. */
  arrived({ index, padding }: Car, nowMs: number): number | undefined {
    if (padding.length !== this.#carBytes) return undefined;
    if (index === FIRST_TIMED) this.#timedFromMs = nowMs;
    if (index !== CARS - 1 || this.#timedFromMs === undefined) return undefined;
    this.#totalMs += nowMs - this.#timedFromMs;
    this.#timedFromMs = undefined;
    if (++this.#trains < TRAINS) return undefined;
    return (TRAINS * (CARS - 1 - FIRST_TIMED) * this.#carBytes * 8000) / this.#totalMs;
  }
}
