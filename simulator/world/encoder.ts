import { Block } from "../../proto/generated/halocast/v1/block.ts";
import { BlockCutter } from "../../sidecar/media/packaging/block-cutter.ts";
import { NO_MARKS } from "../../sidecar/media/packaging/marks.ts";
import { PACKET_BYTES } from "../../sidecar/media/mpegts/packet.ts";
import type { Random } from "../../common/base/random.ts";
import type { VirtualClock } from "./clock.ts";
import type { Framing, VirtualInput } from "./input.ts";

const FRAME_MS = 40;
const PACKET = Buffer.alloc(PACKET_BYTES);
const NO_SIGNATURE = new Uint8Array();

export interface StreamShape {
  readonly bitrateBps: number;
  readonly keyframeIntervalMs: number;
  /** A keyframe's size, in ordinary frames. */
  readonly keyframeSize: number;
  /** Each scene runs at the bitrate, give or take up to this share of it. */
  readonly swing: number;
  readonly sceneMs: number;
}

/** Cuts frames into blocks by the production cutter. */
export const REAL_FRAMING: Framing = {
  newCutter: (from, emit) => {
    const cutter = new BlockCutter(from.epoch, emit);
    cutter.resume(from);
    return {
      get dueAtMs() {
        return cutter.dueAtMs;
      },
      configure: (bitrateBps, stripes) => cutter.configure(bitrateBps, stripes),
      cut: () => cutter.cut(),
      push: (frame, bytes, nowMs) => {
        if (frame.isKeyframe && bytes === frame.bytes) cutter.mark(NO_MARKS, nowMs);
        for (let left = bytes; left > 0; left -= PACKET_BYTES) cutter.push(PACKET, nowMs);
      },
    };
  },
  // A spread would give each block a hidden class of its own, and halve the speed of every peer.
  sign: (block, logPosition) => ({
    epoch: block.epoch,
    sequence: block.sequence,
    timestampMs: block.timestampMs,
    payload: block.payload,
    offset: block.offset,
    segment: 0,
    discontinuities: 0,
    segmentStart: undefined,
    entryPoint: undefined,
    closedSegmentMs: 0,
    part: 0,
    closedPartMs: 0,
    chunk: undefined,
    encoded: Block.encode(block).finish(),
    signature: NO_SIGNATURE,
    logPosition,
  }),
};

/** A simulated encoder: frames of the right sizes, at 25 a second. */
export class VirtualEncoder {
  readonly #clock: VirtualClock;
  readonly #input: VirtualInput;
  readonly #shape: StreamShape;
  readonly #random: Random;
  #frames = 0;
  #scene = { endsAtMs: 0, factor: 1 };
  #owedPackets = 0;

  constructor({ clock, input }: { clock: VirtualClock; input: VirtualInput }, shape: StreamShape, random: Random) {
    this.#clock = clock;
    this.#input = input;
    this.#shape = shape;
    this.#random = random;
  }

  start(): void {
    this.#clock.every(FRAME_MS, () => {
      this.#frame();
      return true;
    });
  }

  #frame(): void {
    const framesAGroup = Math.max(1, Math.round(this.#shape.keyframeIntervalMs / FRAME_MS));
    const isKeyframe = this.#frames++ % framesAGroup === 0;
    this.#owedPackets += this.#frameBytes(isKeyframe, framesAGroup) / PACKET_BYTES;
    const packets = Math.floor(this.#owedPackets);
    this.#owedPackets -= packets;
    const times = { atMs: this.#clock.nowMs, streamMs: this.#frames * FRAME_MS };
    this.#input.push({ ...times, isKeyframe, bytes: packets * PACKET_BYTES });
  }

  #frameBytes(isKeyframe: boolean, framesAGroup: number): number {
    const { bitrateBps, keyframeSize, swing, sceneMs } = this.#shape;
    const { nowMs } = this.#clock;
    if (nowMs >= this.#scene.endsAtMs)
      this.#scene = { endsAtMs: nowMs + sceneMs, factor: 1 + swing * (2 * this.#random() - 1) };
    const groupBytes = (this.#scene.factor * bitrateBps * framesAGroup * FRAME_MS) / 8000;
    return (groupBytes * (isKeyframe ? keyframeSize : 1)) / (framesAGroup - 1 + keyframeSize);
  }
}
