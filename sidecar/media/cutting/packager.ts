import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { Settings } from "../../../proto/generated/halocast/v1/report.ts";
import type { SegmentPosition } from "../../../proto/generated/halocast/v1/session.ts";
import { Aligner } from "../mpegts/aligner.ts";
import { FrameFinder } from "../mpegts/frame-finder.ts";
import { BlockCutter } from "./block-cutter.ts";
import { Segmenter, type Marks } from "./segmenter.ts";

/** Input that pauses for this long is missing. */
const SILENCE_MS = 3000;

export type InputState = "live" | "silent" | "notTransportStream" | "noTables";

type PackagerSettings = Pick<Settings, "targetDurationMs" | "stripes">;

/** Turns a transport stream, in pieces of any size, into marked blocks. It does no I/O and never changes a packet. */
export class Packager {
  readonly #aligner = new Aligner();
  readonly #frames: FrameFinder;
  readonly #segmenter: Segmenter;
  readonly #cutter: BlockCutter;
  #bytesAtMs = -Infinity;
  #packetAtMs = -Infinity;
  #silentAtMs = Infinity;

  constructor(epoch: number, settings: PackagerSettings, emit: (block: Block) => void) {
    this.#segmenter = new Segmenter(settings.targetDurationMs);
    this.#cutter = new BlockCutter(epoch, emit);
    this.#frames = new FrameFinder({
      frame: (frame, nowMs) => this.#mark(this.#segmenter.frame(frame, nowMs), nowMs),
      packet: (packet, nowMs) => this.#cutter.push(packet, nowMs),
    });
  }

  /** When to call `advance`, if no input comes first. */
  get dueAtMs(): number {
    return Math.min(this.#frames.dueAtMs, this.#cutter.dueAtMs, this.#silentAtMs);
  }

  state(nowMs: number): InputState {
    if (nowMs - this.#packetAtMs < SILENCE_MS) return this.#frames.hasProgramme ? "live" : "noTables";
    return nowMs - this.#bytesAtMs < SILENCE_MS ? "notTransportStream" : "silent";
  }

  configure(settings: PackagerSettings, bitrateBps: number): void {
    this.#segmenter.configuredTargetMs = settings.targetDurationMs;
    this.#cutter.configure(bitrateBps, settings.stripes);
  }

  follow(listed: SegmentPosition): void {
    this.#segmenter.follow(listed);
  }

  /** Returns the bytes dropped for not being part of a packet. */
  push(chunk: Buffer, nowMs: number): number {
    const droppedBefore = this.#aligner.droppedBytes;
    const packets = this.#aligner.push(chunk);
    this.#bytesAtMs = nowMs;
    if (packets.length > 0) {
      this.#packetAtMs = nowMs;
      this.#silentAtMs = nowMs + SILENCE_MS;
    }
    for (const packet of packets) this.#frames.push(packet, nowMs);
    return this.#aligner.droppedBytes - droppedBefore;
  }

  /** What follows does not continue what came before: a file has looped, or a connection is new. */
  interrupt(nowMs: number): void {
    this.#aligner.reset();
    this.#frames.interrupt(nowMs);
    this.#mark(this.#segmenter.interrupt(), nowMs);
    this.#silentAtMs = Infinity;
  }

  advance(nowMs: number): void {
    if (nowMs >= this.#silentAtMs) this.interrupt(nowMs);
    if (nowMs >= this.#frames.dueAtMs) this.#frames.flush(nowMs);
    if (nowMs >= this.#cutter.dueAtMs) this.#cutter.cut();
  }

  #mark(marks: Marks | undefined, nowMs: number): void {
    if (marks) this.#cutter.mark(marks, nowMs);
  }
}
