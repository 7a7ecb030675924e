import type { Averages, AggregationMessage } from "../../../proto/generated/halocast/v1/averages.ts";
import { median } from "../../../common/base/median.ts";
import { INSTANCES } from "./aggregation-periods.ts";

/** The classes of upload. The first has all uploads up to `firstBps`, and each is √2 times the last: up to 12 Gbit/s. */
export const CLASSES = { firstBps: 64_000, count: 36 };
/** The index at which each kind of value begins. The masses begin at 0. */
const AT = { shares: INSTANCES, fills: INSTANCES + CLASSES.count, window: INSTANCES + 2 * CLASSES.count };
/** The least weight for a result. With less, an edge has come too late in the period to have learnt enough. */
const LEAST_WEIGHT = 0.25;

type Values = Pick<AggregationMessage, "masses" | "classes" | "window">;

/**
 * What one edge holds of the sums that are being averaged, or what passes between two. Each edge that is there when a
 * period begins puts in a weight of 1, in the class of its upload. Results are ratios to that weight, so an edge may
 * join or crash later without bending them.
 */
export class AggregateState {
  readonly #values = new Array<number>(AT.window + 1).fill(0);

  /** One edge's own contribution. `window` is its last-chance window, as a share of the latency. */
  static ofEdge(uploadBps: number, window: number): AggregateState {
    const steps = Math.ceil(2 * Math.log2(uploadBps / CLASSES.firstBps));
    const index = Math.max(0, Math.min(CLASSES.count - 1, steps));
    return AggregateState.from(
      { masses: [], classes: [{ index, share: 1, fill: uploadBps / mostBpsOf(index) }], window },
      0,
    );
  }

  /** Reads a message. Each value is held between `least` and 1, whatever the sender has written. */
  static from({ masses, classes, window }: Values, least: 0 | -1): AggregateState {
    const state = new AggregateState();
    const put = (place: number, value: number): void => {
      state.#values[place] = Math.max(least, Math.min(1, value)) || 0;
    };
    masses.slice(0, INSTANCES).forEach((mass, instance) => put(instance, mass));
    for (const { index, share, fill } of classes.slice(0, CLASSES.count)) {
      if (index >= CLASSES.count) continue;
      put(AT.shares + index, share);
      put(AT.fills + index, fill);
    }
    put(AT.window, window);
    return state;
  }

  get values(): Values {
    const classes: Values["classes"] = [];
    for (let index = 0; index < CLASSES.count; index++) {
      const share = this.#at(AT.shares + index);
      if (share !== 0) classes.push({ index, share, fill: this.#at(AT.fills + index) });
    }
    return { masses: this.#values.slice(0, INSTANCES), classes, window: this.#at(AT.window) };
  }

  /** The total of the masses, and that of the weight, whatever their signs. */
  get bulk(): { masses: number; weight: number } {
    const total = (from: number, to: number): number =>
      this.#values.slice(from, to).reduce((sum, value) => sum + Math.abs(value), 0);
    return { masses: total(0, INSTANCES), weight: total(AT.shares, AT.fills) };
  }

  addInitialMass(instance: number): void {
    if (instance < INSTANCES) this.#values[instance] = this.#at(instance) + 1;
  }

  add(other: AggregateState, times: number): this {
    for (let place = 0; place <= AT.window; place++) this.#values[place] = this.#at(place) + times * other.#at(place);
    return this;
  }

  /** CLive's equation 4.1, by the median instance. A swarm of few edges leaves some instances empty. */
  result(latencyMs: number): Omit<Averages, "period"> | undefined {
    const { masses, classes, window } = this.values;
    const present = classes.filter(({ share }) => share > 0);
    const weight = present.reduce((sum, { share }) => sum + share, 0);
    const mass = median(masses.filter((value) => value > 0));
    if (!mass || weight < LEAST_WEIGHT) return undefined;
    return {
      edges: weight / mass,
      uploads: present.map(({ index, share, fill }) => ({
        uploadBps: mostBpsOf(index) * Math.max(0, Math.min(1, fill / share)),
        share: share / weight,
      })),
      lastChanceMs: (latencyMs * window) / weight,
    };
  }

  #at(place: number): number {
    return this.#values[place] as number;
  }
}

function mostBpsOf(index: number): number {
  return CLASSES.firstBps * Math.SQRT2 ** index;
}
