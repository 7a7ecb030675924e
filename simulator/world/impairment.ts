import type { Random } from "../../common/base/random.ts";

const PACKET_BYTES = 1448;
/** Linux waits this long beyond a round trip before it sends a packet again. */
const LEAST_TIMEOUT_MS = 200;

/**
 * Packet loss and delay on an uplink, as TCP shows them: nothing goes missing, but a lost packet is sent again after a
 * timeout that doubles each time, and holds up all behind it. The congestion window is left out.
 */
export class Impairment {
  readonly #loss: number;
  readonly #delayMs: readonly [least: number, most: number];
  readonly #random: Random;

  /** Takes the share of packets that are lost. */
  constructor(loss: number, delayMs: readonly [least: number, most: number], random: Random) {
    this.#loss = loss;
    this.#delayMs = delayMs;
    this.#random = random;
  }

  /** The time by which the impairment delays one message. */
  holdsUpMs(bytes: number, roundTripMs: number): number {
    const [least, most] = this.#delayMs;
    const delayMs = least + this.#random() * (most - least);
    let mostLosses = 0;
    for (let left = Math.max(1, bytes); left > 0; left -= PACKET_BYTES) {
      let losses = 0;
      while (this.#random() < this.#loss) losses++;
      mostLosses = Math.max(mostLosses, losses);
    }
    return delayMs + (2 ** mostLosses - 1) * (LEAST_TIMEOUT_MS + roundTripMs + delayMs);
  }
}
