import { Hysteresis } from "./hysteresis.ts";

const THRESHOLDS = { rise: { tolerance: 0, afterMs: 8000 }, fall: { tolerance: 0, afterMs: 3000 } };
/** At one hop the whole swarm moves to the cloud at once, so the profiler first has its chance to cure slow hops. */
const FLATTEN_AFTER_MS = 20_000;

/** The most hops from the cloud, following what the timing allows. Flat trees measure few hops, so it at most doubles. */
export class HopLimit {
  readonly #hops: Hysteresis;
  #flatSinceMs: number | undefined;

  constructor(hops: number) {
    this.#hops = new Hysteresis(hops, THRESHOLDS);
  }

  get value(): number {
    return this.#hops.value;
  }

  set(hops: number): void {
    this.#hops.set(hops);
  }

  /** Returns whether the limit changed. */
  follow(allowed: number, nowMs: number): boolean {
    this.#flatSinceMs = allowed > 1 ? undefined : (this.#flatSinceMs ?? nowMs);
    const least = nowMs - (this.#flatSinceMs ?? nowMs) >= FLATTEN_AFTER_MS ? 1 : Math.min(2, this.value);
    return this.#hops.follow(Math.max(least, Math.min(allowed, 2 * this.value)), nowMs);
  }
}
