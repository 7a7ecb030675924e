import type { Block } from "../../proto/generated/halocast/v1/block.ts";
import type { Cancel } from "../../sidecar/drivers/ports.ts";
import type { SignedBlock } from "../../common/model/block.ts";

/** How long frames are kept, for a standby that is to go on from one. */
const KEPT_MS = 12_000;

/** A piece of the simulated stream. */
export interface Frame {
  /** The bytes of the stream before the frame. */
  readonly position: number;
  readonly bytes: number;
  readonly isKeyframe: boolean;
  /** When the encoder sent the frame, and when it ends on the stream's own clock. */
  readonly atMs: number;
  readonly streamMs: number;
}

/** A block that says where in the encoder's stream its log began, so that a check can tell which bytes it holds. */
export interface PlacedBlock extends SignedBlock {
  readonly logPosition: number;
}

/** Makes blocks of frames. */
export interface Cutter {
  readonly dueAtMs: number;
  configure(bitrateBps: number, stripes: number): void;
  /** Takes the last `bytes` of a frame. */
  push(frame: Frame, bytes: number, nowMs: number): void;
  cut(): void;
}

/** How a stream is cut into blocks, and how those are encoded. */
export interface Framing {
  newCutter(from: { epoch: number; sequence: number; offset: number }, emit: (block: Block) => void): Cutter;
  sign(block: Block, logPosition: number): PlacedBlock;
}

/** The stream that the encoder sends to every source. */
export class VirtualInput {
  readonly framing: Framing;
  readonly #frames: Frame[] = [];
  readonly #listeners = new Set<() => void>();
  #position = 0;

  constructor(framing: Framing) {
    this.framing = framing;
  }

  /** The bytes that the encoder has sent. */
  get position(): number {
    return this.#position;
  }

  /** Calls `listener` after each frame, until what is returned is called. */
  listen(listener: () => void): Cancel {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  push({ bytes, isKeyframe, atMs, streamMs }: Omit<Frame, "position">): void {
    this.#frames.push({ position: this.#position, bytes, isKeyframe, atMs, streamMs });
    this.#position += bytes;
    while ((this.#frames[0] as Frame).atMs < atMs - KEPT_MS) this.#frames.shift();
    for (const listener of this.#listeners) listener();
  }

  /** The first kept frame that has bytes at this position or later. */
  frameAt(position: number): Frame | undefined {
    return this.#frames[this.#frames.findLastIndex((frame) => frame.position + frame.bytes <= position) + 1];
  }

  /** The last frame that was sent by this time. */
  lastBy(atMs: number): Frame | undefined {
    return this.#frames.findLast((frame) => frame.atMs <= atMs);
  }
}
