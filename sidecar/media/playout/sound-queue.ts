import type { AudioFormat } from "../mpegts/audio-headers.ts";
import { AudioReader, type AudioFrame } from "../mpegts/audio-reader.ts";
import { elapsedTicks } from "../mpegts/packet.ts";
import type { Sound } from "../mpegts/sounds.ts";

/** A place in the stream, as the counts of the segments and the cuts that a demuxer has seen. */
export interface Place {
  readonly segment: number;
  readonly cut: number;
}

/** Where a part ends. Without `endTicks`, as in a still, it ends with what had come when it was cut. */
export interface PartEnd extends Place {
  readonly endTicks: number | undefined;
  readonly endsSegment: boolean;
}

/** One sound's share of a part. */
export interface SoundShare {
  readonly format: AudioFormat;
  readonly frames: readonly AudioFrame[];
  /** The frame that follows these, if it has come. */
  readonly next: AudioFrame | undefined;
}

/**
 * Holds the frames of one sound until the part that they belong to is made. A transport stream sends the sound up to a
 * second before or after its picture, and in bursts, so the frames are shared out by their timestamps.
 */
export class SoundQueue {
  readonly sound: Sound;
  readonly #reader: AudioReader;
  readonly #frames: { readonly frame: AudioFrame; readonly came: Place }[] = [];
  #format: AudioFormat | undefined;
  #heardInSegment: number;

  /** The sound counts as if it had been heard in that segment. */
  constructor(sound: Sound, heardInSegment: number) {
    this.sound = sound;
    this.#reader = new AudioReader(sound.syntax);
    this.#heardInSegment = heardInSegment;
  }

  /** Takes a packet of the sound, or ends its last PES packet if none is given. */
  push(packet: Buffer | undefined, came: Place): void {
    for (const frame of packet ? this.#reader.push(packet) : this.#reader.flush()) {
      this.#frames.push({ frame, came });
      this.#format = frame.format;
      this.#heardInSegment = came.segment;
    }
  }

  lose(): void {
    this.#reader.lose();
  }

  /** Whether the sound has had a frame in this segment or the one before. Nothing waits for one that has not. */
  isSent({ segment }: Place): boolean {
    return this.#heardInSegment >= segment - 1;
  }

  /** Whether all frames of a part have come. */
  hasReached(end: PartEnd): boolean {
    return end.endTicks === undefined || this.#countBefore(end) < this.#frames.length;
  }

  take(end: PartEnd): SoundShare | undefined {
    const frames = this.#frames.splice(0, this.#countBefore(end)).map(({ frame }) => frame);
    const format = frames[0]?.format ?? this.#format;
    return format && { format, frames, next: end.endTicks === undefined ? undefined : this.#frames[0]?.frame };
  }

  /** How many frames belong to a part. None stays beyond the segment after its own, whatever its timestamp says. */
  #countBefore({ segment, cut, endTicks, endsSegment }: PartEnd): number {
    const count = this.#frames.findIndex(({ frame, came }) => {
      if (endsSegment && came.segment < segment) return false;
      return endTicks === undefined ? came.cut > cut : elapsedTicks(frame.ticks, endTicks) <= 0;
    });
    return count < 0 ? this.#frames.length : count;
  }
}
