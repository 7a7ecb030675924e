import { isRepeat, isScrambled, payloadOf, startsUnit } from "./packet.ts";
import { readPesStart } from "./pes.ts";

export interface VideoFrame {
  /** The decoding time and the presentation time, in 90 kHz ticks of 33 bits. */
  readonly dts: number;
  readonly pts: number;
  /** The frame's bytes, with start codes. */
  readonly chunks: Buffer[];
  /** Whether packets are missing between the frame before and this one. */
  readonly followsLoss: boolean;
}

/** Gathers the frames of one picture from its packets. A PES packet with no new timestamp belongs to the frame before. */
export class VideoReader {
  #frames: VideoFrame[] = [];
  /** The frame to which the next bytes belong. Invariant: it is the last of `#frames`. */
  #open: VideoFrame | undefined;
  #hasLost = false;
  #previous: Buffer | undefined;

  /** The frames that have begun since the last `take`. */
  get frames(): readonly VideoFrame[] {
    return this.#frames;
  }

  /** Takes a packet of the picture's PID. */
  push(packet: Buffer): void {
    if (isScrambled(packet) || isRepeat(packet, this.#previous)) return;
    this.#previous = packet;
    if (!startsUnit(packet)) return void this.#open?.chunks.push(payloadOf(packet));
    const pes = readPesStart(payloadOf(packet));
    if (!pes || pes.isScrambled) return void (this.#open = undefined);
    const { ticks: dts, presentationTicks, data } = pes;
    if (dts === undefined || dts === this.#open?.dts) return void this.#open?.chunks.push(data);
    this.#open = { dts, pts: presentationTicks ?? dts, chunks: [data], followsLoss: this.#hasLost };
    this.#frames.push(this.#open);
    this.#hasLost = false;
  }

  /** Drops the open frame, because some of the packets that follow are missing. */
  lose(): void {
    if (this.#open) this.#frames.pop();
    this.#open = undefined;
    this.#hasLost = true;
  }

  /** Ends the open frame, and hands over all frames. */
  take(): VideoFrame[] {
    this.#open = undefined;
    return this.#frames.splice(0);
  }
}
