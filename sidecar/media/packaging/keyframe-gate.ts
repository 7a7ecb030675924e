import { FrameFinder } from "../mpegts/frame-finder.ts";
import { packetsOf } from "../mpegts/packet.ts";

/** The gate opens after this long without a keyframe, since sound with a damaged picture is better than nothing. */
const LONGEST_WAIT_MS = 3000;

/**
 * Drops an input's packets up to its next keyframe, after a change to that input. A player of the continuous stream
 * would otherwise decode the frames before it with the other input's pictures and parameter sets.
 */
export class KeyframeGate {
  readonly #finder: FrameFinder;
  readonly #untilMs: number;
  /** The packets from the keyframe on, once the keyframe has come. */
  #passed: Buffer[] | undefined;
  #isOpen = false;
  #isArmed = false;

  constructor(programme: number | undefined, nowMs: number) {
    this.#untilMs = nowMs + LONGEST_WAIT_MS;
    this.#finder = new FrameFinder(programme, {
      frame: (frame) => (this.#passed ??= frame.isKey && this.#isArmed ? packetsOf(frame.tables()) : undefined),
      packet: (packet) => this.#passed?.push(packet),
    });
  }

  /** Takes packets from before the change, only to learn the tables from them. */
  learn(packets: readonly Buffer[], nowMs: number): void {
    for (const packet of packets) this.#finder.push(packet, nowMs);
  }

  /** Returns the packets that may go on the air. */
  push(packets: readonly Buffer[], nowMs: number): readonly Buffer[] {
    if ((this.#isOpen ||= nowMs >= this.#untilMs)) return packets;
    this.#isArmed = true;
    for (const packet of packets) this.#finder.push(packet, nowMs);
    if (!this.#passed) return [];
    this.#finder.flush(nowMs);
    this.#isOpen = true;
    return this.#passed;
  }
}
