import { Queue } from "../../../common/base/queue.ts";
import { packetsOf } from "../mpegts/packet.ts";
import { StreamClock } from "../mpegts/stream-clock.ts";

/** The packets in a datagram. They make 1,316 bytes, which every set-top box expects. */
const PACKETS_A_DATAGRAM = 7;
/** A datagram that is not full goes this long after its last packet was due. */
const FLUSH_MS = 100;
/** The stream's clock may hold a packet this long past its deadline, and runs this much fast to give the time back. */
const HELD = { mostMs: 4000, speed: 1.0005 };

/**
 * Times datagrams for a receiver with next to no buffer. A block goes at its deadline, so that a repair never shows,
 * and its packets go no sooner than the stream's own clock says, which undoes the even spread of an HLS segment.
 */
export class PushSchedule {
  readonly #clock = new StreamClock();
  readonly #datagrams = new Queue<{ packets: Buffer[]; dueAtMs: number }>();
  #filling: Buffer[] = [];
  /** When the last packet that moved the stream's clock is due, and when the last of all is. */
  #tickAtMs = -Infinity;
  #lastAtMs = -Infinity;

  get dueAtMs(): number {
    return this.#datagrams.peek()?.dueAtMs ?? (this.#filling.length > 0 ? this.#lastAtMs + FLUSH_MS : Infinity);
  }

  add(payload: Uint8Array, deadlineMs: number): void {
    for (const packet of packetsOf(payload)) {
      const stepMs = this.#clock.advanceMs(packet) / HELD.speed;
      if (stepMs > 0)
        this.#tickAtMs = Math.min(deadlineMs + HELD.mostMs, Math.max(deadlineMs, this.#tickAtMs + stepMs));
      this.#lastAtMs = Math.max(deadlineMs, this.#tickAtMs);
      if (this.#filling.push(packet) === PACKETS_A_DATAGRAM) this.#finishDatagram();
    }
  }

  /** Removes the datagrams that are due, and returns the packets of each. */
  take(nowMs: number): Buffer[][] {
    const due: Buffer[][] = [];
    while (this.dueAtMs <= nowMs) {
      if (!this.#datagrams.peek()) this.#finishDatagram();
      due.push(this.#datagrams.shift()?.packets ?? []);
    }
    return due;
  }

  #finishDatagram(): void {
    this.#datagrams.push({ packets: this.#filling, dueAtMs: this.#lastAtMs });
    this.#filling = [];
  }
}
