import type { NalCodec } from "../mpegts/nal.ts";
import { packetsOf, pidOf } from "../mpegts/packet.ts";
import type { Sound } from "../mpegts/sounds.ts";
import { VideoReader, type VideoFrame } from "../mpegts/video-reader.ts";
import type { Part } from "./segment.ts";
import { SoundQueue, type Place, type SoundShare } from "./sound-queue.ts";

/** A part waits for its sound until the stream has gone on for this long. Sound that is later goes into later parts. */
const SOUND_WAIT_MS = 2000;
/** A segment's frames are the same on each edge that has seen this much of the stream before it. */
const CONTEXT_MS = 800;

/** The elementary streams of a segment that are to be read. */
export interface Streams {
  readonly video: { readonly pid: number; readonly codec: NalCodec } | undefined;
  readonly sounds: readonly Sound[];
}

/** Where the source has cut the stream: after a part, or after a segment that has none. */
export interface Cut<Segment> {
  readonly segment: Segment;
  readonly part: Part | undefined;
  readonly durationMs: number;
  readonly endsSegment: boolean;
}

/** The frames that belong before a cut. */
export interface DemuxedPart<Segment> extends Cut<Segment> {
  readonly video: readonly VideoFrame[];
  /** The decoding time of the frame after `video`, if that begins the next part. */
  readonly endTicks: number | undefined;
  /** The shares of the sounds that are being sent, by PID. */
  readonly sounds: ReadonlyMap<number, SoundShare>;
  /** Whether every edge that has lost nothing has these same frames. */
  readonly isExact: boolean;
}

interface Pending<Segment> extends Omit<DemuxedPart<Segment>, "sounds"> {
  readonly place: Place;
  readonly queues: readonly SoundQueue[];
  endTicks: number | undefined;
  isExact: boolean;
}

/**
 * Takes the segments of a transport stream apart into frames, part by part. A part is given out once the next video
 * frame has begun, and each sound has reached that frame's time.
 *
 * Invariant: what a part holds depends on the stream's bytes and cuts alone, and not on a clock or on the blocks.
 */
export class PartDemuxer<Segment> {
  readonly #emit: (part: DemuxedPart<Segment>) => void;
  #video: { readonly pid: number; readonly reader: VideoReader } | undefined;
  #queues: SoundQueue[] = [];
  /** The parts that have been cut and not given out, oldest first. */
  readonly #pending: Pending<Segment>[] = [];
  #place: Place = { segment: 0, cut: 0 };
  /** How much of the stream has been seen without a loss. It is absent from a loss until the next cut. */
  #seenMs: number | undefined = 0;
  #isFresh = false;
  #isExact = false;

  constructor(emit: (part: DemuxedPart<Segment>) => void) {
    this.#emit = emit;
  }

  /** Begins a segment. A fresh one follows a discontinuity, so it needs nothing from before. */
  begin(isFresh: boolean): void {
    this.#place = { ...this.#place, segment: this.#place.segment + 1 };
    this.#isFresh = isFresh;
    if (isFresh) this.#seenMs = Infinity;
    this.#isExact = (this.#seenMs ?? 0) >= CONTEXT_MS;
  }

  /** Says which streams the packets that follow have. */
  declare({ video, sounds }: Streams): void {
    if (video?.pid !== this.#video?.pid) this.#video = video && { pid: video.pid, reader: new VideoReader() };
    this.#queues = sounds.map(
      (sound) =>
        this.#queues.find((queue) => queue.sound.pid === sound.pid && queue.sound.syntax === sound.syntax) ??
        new SoundQueue(sound, this.#isFresh ? this.#place.segment - 1 : -Infinity),
    );
  }

  append(packets: Uint8Array): void {
    for (const packet of packetsOf(packets)) {
      const pid = pidOf(packet);
      if (pid === this.#video?.pid) this.#video.reader.push(packet);
      else this.#queues.find(({ sound }) => sound.pid === pid)?.push(packet, this.#place);
    }
    const last = this.#pending.at(-1);
    if (last && last.video.length > 0) last.endTicks ??= this.#video?.reader.frames[0]?.dts;
    this.#release(false);
  }

  /** Takes a cut. If the stream breaks off there, all parts are given out at once. */
  cut(cut: Cut<Segment>, breaksOff: boolean): void {
    const place = this.#place;
    if (breaksOff) for (const queue of this.#queues) queue.push(undefined, place);
    const queues = this.#queues.filter((queue) => queue.isSent(place));
    const video = this.#video?.reader.take() ?? [];
    this.#pending.push({ ...cut, place, queues, video, endTicks: undefined, isExact: this.#isExact });
    this.#place = { ...place, cut: place.cut + 1 };
    this.#seenMs = this.#seenMs === undefined ? 0 : this.#seenMs + cut.durationMs;
    if (breaksOff) this.reset();
    else this.#release(false);
  }

  /** Gives out the parts that have been cut, and forgets what has come since. */
  reset(): void {
    this.#release(true);
    this.#video?.reader.take();
    this.#queues = [];
    this.#seenMs = 0;
  }

  lose(): void {
    this.#video?.reader.lose();
    for (const queue of this.#queues) queue.lose();
    for (const part of this.#pending) part.isExact = false;
    this.#isExact = false;
    this.#seenMs = undefined;
  }

  #release(isForced: boolean): void {
    for (let part = this.#pending[0]; part; part = this.#pending[0]) {
      const end = { ...part.place, endTicks: part.endTicks, endsSegment: part.endsSegment };
      const awaitsFrame = this.#pending.length === 1 && part.video.length > 0 && part.endTicks === undefined;
      const waitedMs = this.#pending.reduce((sum, { durationMs }) => sum + durationMs, -part.durationMs);
      const awaitsSound = waitedMs < SOUND_WAIT_MS && !part.queues.every((queue) => queue.hasReached(end));
      if (!isForced && (awaitsFrame || awaitsSound)) return;
      this.#pending.shift();
      const sounds = new Map<number, SoundShare>();
      for (const queue of part.queues) {
        const share = queue.take(end);
        if (share) sounds.set(queue.sound.pid, share);
      }
      this.#emit({ ...part, sounds });
    }
  }
}
