import { Multiplex } from "./multiplex.ts";
import { hasPayload, pidOf } from "./packet.ts";

/** An input that pauses for this long is missing. */
export const SILENCE_MS = 3000;

export type StreamState = "live" | "silent" | "notTransportStream" | "noTables" | "noSuchProgramme" | "noMedia";

/** Watches the packets of one input, and tells whether the input is live or why it is not. */
export class StreamMonitor {
  readonly #wanted: number | undefined;
  readonly #multiplex: Multiplex;
  #bytesAtMs = -Infinity;
  #packetAtMs = -Infinity;
  #mediaAtMs = -Infinity;

  constructor(programme: number | undefined) {
    this.#wanted = programme;
    this.#multiplex = new Multiplex(programme);
  }

  get programmes(): number[] {
    return this.#multiplex.numbers;
  }

  /** The input's state. Only media counts as live, since an encoder that has lost its camera may still send tables. */
  state(nowMs: number): StreamState {
    if (nowMs - this.#mediaAtMs < SILENCE_MS) return "live";
    if (nowMs - this.#packetAtMs >= SILENCE_MS)
      return nowMs - this.#bytesAtMs < SILENCE_MS ? "notTransportStream" : "silent";
    if (this.#multiplex.lead) return this.#packetAtMs - this.#mediaAtMs < SILENCE_MS / 2 ? "silent" : "noMedia";
    const { programmes } = this;
    const isUnlisted = this.#wanted !== undefined && programmes.length > 0 && !programmes.includes(this.#wanted);
    return isUnlisted ? "noSuchProgramme" : "noTables";
  }

  /** Notes that bytes have arrived, and the packets that the aligner found in them, which may be none. */
  observe(packets: readonly Buffer[], nowMs: number): void {
    this.#bytesAtMs = nowMs;
    for (const packet of packets) {
      this.#multiplex.push(packet);
      this.#packetAtMs = nowMs;
      const { video, audioPid } = this.#multiplex.lead ?? {};
      const pid = pidOf(packet);
      if ((pid === video?.pid || pid === audioPid) && hasPayload(packet)) this.#mediaAtMs = nowMs;
    }
  }
}
