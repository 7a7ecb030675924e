import { Block } from "../../proto/generated/halocast/v1/block.ts";
import { BlockCutter } from "../../sidecar/media/packaging/block-cutter.ts";
import { NO_MARKS } from "../../sidecar/media/packaging/marks.ts";
import { PACKET_BYTES } from "../../sidecar/media/mpegts/packet.ts";
import type { Random } from "../../common/base/random.ts";
import type { VirtualClock } from "./clock.ts";
import type { VirtualSwarm } from "./swarm.ts";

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

/** A simulated encoder: frames of the right sizes at 25 a second, cut into blocks by the production cutter. */
export class VirtualEncoder {
  readonly #clock: VirtualClock;
  readonly #swarm: VirtualSwarm;
  readonly #shape: StreamShape;
  readonly #random: Random;
  #cutting: { cutter: BlockCutter; epoch: number } | undefined;
  #frames = 0;
  #scene = { endsAtMs: 0, factor: 1 };
  #owedPackets = 0;

  constructor(swarm: VirtualSwarm, shape: StreamShape, random: Random) {
    this.#clock = swarm.clock;
    this.#swarm = swarm;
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
    const { nowMs } = this.#clock;
    const { epoch, registrar } = this.#swarm.source;
    const framesAGroup = Math.max(1, Math.round(this.#shape.keyframeIntervalMs / FRAME_MS));
    const isKeyframe = this.#frames++ % framesAGroup === 0;
    if (this.#cutting?.epoch !== epoch)
      this.#cutting = { cutter: new BlockCutter(epoch, (block) => this.#emit(block)), epoch };
    const { cutter } = this.#cutting;
    cutter.configure(registrar.meanBitrateBps, registrar.stripes);
    if (isKeyframe) cutter.mark(NO_MARKS, nowMs);
    this.#owedPackets += this.#frameBytes(isKeyframe, framesAGroup) / PACKET_BYTES;
    for (; this.#owedPackets >= 1; this.#owedPackets--) cutter.push(PACKET, nowMs);
    if (cutter.dueAtMs === Infinity) return;
    this.#clock.at(cutter.dueAtMs, () => {
      if (this.#clock.nowMs >= cutter.dueAtMs) cutter.cut();
    });
  }

  #frameBytes(isKeyframe: boolean, framesAGroup: number): number {
    const { bitrateBps, keyframeSize, swing, sceneMs } = this.#shape;
    const { nowMs } = this.#clock;
    if (nowMs >= this.#scene.endsAtMs)
      this.#scene = { endsAtMs: nowMs + sceneMs, factor: 1 + swing * (2 * this.#random() - 1) };
    const groupBytes = (this.#scene.factor * bitrateBps * framesAGroup * FRAME_MS) / 8000;
    return (groupBytes * (isKeyframe ? keyframeSize : 1)) / (framesAGroup - 1 + keyframeSize);
  }

  #emit(block: Block): void {
    const { epoch, sequence, timestampMs, payload } = block;
    // A spread would give each block a hidden class of its own, and halve the speed of every peer.
    this.#swarm.publish({
      epoch,
      sequence,
      timestampMs,
      payload,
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
      streamMs: this.#frames * FRAME_MS,
    });
  }
}
