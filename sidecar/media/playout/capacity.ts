import type { Load } from "./cpu-meter.ts";

/** The most connections that players may have. The HTTP server takes 8,192, so there is room to refuse more. */
export const MAX_PLAYER_CONNECTIONS = 7000;
/** This many connections are always admitted. They cost little, so refusing them would not help a busy edge. */
const ALWAYS_ADMITTED = 64;
/** The share of the CPU at which an edge is full. The rest is left for forwarding, for repairs and for probes. */
const MAX_UTILISATION = 0.9;
/**
 * How long work for players may wait. A low-latency player must be answered within a part, which is a third of a second.
 * One greedy client can use all the CPU without delaying anyone, so high utilisation counts only when work queues too.
 */
const MAX_WAIT_MS = { always: 330, whenBusy: 50 };
/** How many viewers are admitted between two measurements: at least, and at most while the audience is small. */
const STEP = { least: 16, most: 200 };

/** Why a new viewer is refused. */
export type Shortage = "count" | "cpu";

/**
 * Decides how many new viewers an edge can take. It does no I/O.
 *
 * What a viewer costs depends on its protocol, the bitrate and the machine, so no cost is assumed. Viewers are admitted
 * in steps, and each step is sized by the load that the audience so far has caused.
 */
export class ViewerCapacity {
  #last: Load = { utilisation: 0, waitMs: 0 };
  #connections = 0;
  #overloadedInARow = 0;
  #leftInStep = STEP.most;
  /** The connections that the edge can carry, as estimated from the last measurement. */
  #mostConnections = ALWAYS_ADMITTED;

  /** Takes a measurement of the load, and the number of connections that players had meanwhile. */
  measure(load: Load, connections: number): void {
    // Low-latency players cause their load in bursts, so one measurement may hold more than its share of them.
    const utilisation = (load.utilisation + this.#last.utilisation) / 2;
    this.#last = load;
    const isOverloaded = load.waitMs > (utilisation > MAX_UTILISATION ? MAX_WAIT_MS.whenBusy : MAX_WAIT_MS.always);
    this.#overloadedInARow = isOverloaded ? this.#overloadedInARow + 1 : 0;

    // The audience grew during the measurement, so it is about its mean size that caused the load.
    const measured = Math.max(ALWAYS_ADMITTED, (this.#connections + connections) / 2);
    const hasGrown = connections > this.#connections;
    this.#connections = connections;
    const used = Math.max(load.utilisation / MAX_UTILISATION, load.waitMs / MAX_WAIT_MS.always, 0.01);
    this.#mostConnections = Math.min(measured / used, MAX_PLAYER_CONNECTIONS);
    // A viewer may open two connections. A step takes half of the room, since the cost of a viewer is only an estimate.
    const room = (this.#mostConnections - connections) / 4;
    const step = Math.min(room, Math.max(STEP.most, connections / 2));
    // With no room left by the estimate, a few are still tried once the last have settled, until the load says no.
    this.#leftInStep = isOverloaded || (hasGrown && room < 0) ? 0 : Math.max(STEP.least, Math.floor(step));
  }

  /** Why no new viewer can be taken, if that is so. It takes two bad measurements, as one may be a passing stall. */
  shortage(connections: number): Shortage | undefined {
    if (connections >= MAX_PLAYER_CONNECTIONS) return "count";
    return this.#overloadedInARow >= 2 && connections >= ALWAYS_ADMITTED ? "cpu" : undefined;
  }

  /** An estimate of how many more viewers fit, at two connections each. It is 0 only if a new viewer would be refused. */
  room(connections: number): number {
    return this.shortage(connections) ? 0 : Math.max(1, Math.floor((this.#mostConnections - connections) / 2));
  }

  /** Takes a place in the present step. Returns false if the viewer must wait for the next measurement. */
  admit(connections: number): boolean {
    if (this.#leftInStep <= 0 && connections >= ALWAYS_ADMITTED) return false;
    this.#leftInStep--;
    return true;
  }
}
