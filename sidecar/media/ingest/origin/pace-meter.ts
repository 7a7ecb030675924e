import { NULL_PID, pidOf, startsUnit } from "../../mpegts/packet.ts";

const WINDOW_SECONDS = 10;
/** An input is slow when it has lost this much time, in this many of the window's seconds. One stall is not enough. */
const SLOW = { lostMs: 1000, seconds: 3 };
/** An input that sends this many packets and no part of a frame is idle, not slow. */
const IDLE_PACKETS = 20;

interface Second {
  readonly number: number;
  lostMs: number;
  packets: number;
  hasFrames: boolean;
}

/** Tells whether a stream keeps arriving more slowly than it plays. */
export class PaceMeter {
  #seconds: Second[] = [];

  get isSlow(): boolean {
    const seconds = this.#seconds;
    const sum = (of: (second: Second) => number): number => seconds.reduce((total, one) => total + of(one), 0);
    if (!seconds.some(({ hasFrames }) => hasFrames) && sum(({ packets }) => packets) >= IDLE_PACKETS) return false;
    return sum(({ lostMs }) => Number(lostMs > 0)) >= SLOW.seconds && sum(({ lostMs }) => lostMs) >= SLOW.lostMs;
  }

  /** Notes packets that have arrived, and the playing time that was lost in waiting for them. */
  note(packets: readonly Buffer[], lostMs: number, nowMs: number): void {
    const number = Math.floor(nowMs / 1000);
    let second = this.#seconds.at(-1);
    if (second?.number !== number) {
      second = { number, lostMs: 0, packets: 0, hasFrames: false };
      this.#seconds = [...this.#seconds.filter((one) => one.number > number - WINDOW_SECONDS), second];
    }
    second.lostMs += lostMs;
    second.packets += packets.length;
    // Tables fit in one packet each, so a packet that continues another is taken for part of a frame.
    second.hasFrames ||= packets.some((packet) => !startsUnit(packet) && pidOf(packet) !== NULL_PID);
  }
}
