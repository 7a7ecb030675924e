import { readMediaTag } from "./flv-tag.ts";
import { FlvTrack } from "./flv-track.ts";
import { TrackError, type Frame, type TrackKind } from "./frame.ts";
import { Muxer } from "./muxer.ts";

/** The first frames are held until both tracks have begun, up to these limits, so that the first PMT lists both. */
const OPENING = { ms: 1000, frames: 500, bytes: 16 * 2 ** 20 };
/** A track that stays ended for this long is removed. An encoder also ends a sequence just before it begins another. */
const ENDED_MS = 1000;
/** A fault in a track is reported until the track has been free of it for this long. */
const FAULT_MS = 3000;
const KINDS = ["video", "audio"] as const;

/** Remuxes the audio and video tags of one FLV stream into MPEG-TS. A track may begin, change or end at any tag. */
export class FlvRemuxer {
  readonly #muxer = new Muxer();
  readonly #tracks = { video: new FlvTrack("video"), audio: new FlvTrack("audio") };
  readonly #faults = new Map<TrackKind, { message: string; atMs: number }>();
  readonly #endedAtMs = new Map<TrackKind, number>();
  #opening: { frames: Frame[]; bytes: number; sinceMs?: number } | undefined = { frames: [], bytes: 0 };
  /** The latest tag's timestamp, without the wrap at 32 bits. */
  #timeMs: number | undefined;

  /** Why a track is being left out, as a sentence for the channel's status. */
  get flaw(): string | undefined {
    if (this.#faults.size === 0) return undefined;
    const faults = KINDS.flatMap((kind) =>
      this.#faults.has(kind) ? [`the ${kind} ${this.#faults.get(kind)?.message}`] : [],
    );
    return `${faults.join(", and ")}. Send H.264 or HEVC, and AAC.`;
  }

  /** Takes a tag's body and its timestamp. Returns the packets that are ready, which may be none. */
  push(kind: TrackKind, timestamp: number, body: Buffer): Buffer {
    const previousMs = this.#timeMs ?? timestamp;
    const timeMs = (this.#timeMs = previousMs + ((timestamp - previousMs) | 0));
    for (const [faulty, { atMs }] of this.#faults) if (Math.abs(timeMs - atMs) > FAULT_MS) this.#faults.delete(faulty);
    const frame = this.#frameOf(kind, timeMs, body);
    if (!frame) return Buffer.alloc(0);
    this.#endedAtMs.delete(kind);
    for (const [ended, atMs] of this.#endedAtMs) if (timeMs - atMs > ENDED_MS) this.#muxer.list(ended, undefined);

    const opening = this.#opening;
    if (!opening) return this.#muxer.push(frame);
    opening.frames.push(frame);
    opening.bytes += frame.data.length;
    const isFull = opening.frames.length >= OPENING.frames || opening.bytes >= OPENING.bytes;
    const hasBoth = opening.frames[0]?.kind !== kind;
    return hasBoth || isFull || timeMs - (opening.sinceMs ??= timeMs) >= OPENING.ms ? this.#open() : Buffer.alloc(0);
  }

  /** Returns all that is still held, at the end of the stream. */
  flush(): Buffer {
    return Buffer.concat([this.#open(), this.#muxer.flush()]);
  }

  #frameOf(kind: TrackKind, timeMs: number, body: Buffer): Frame | undefined {
    try {
      const tag = readMediaTag(kind, body);
      if (tag?.type === "end") return void this.#endedAtMs.set(kind, timeMs);
      return tag && this.#tracks[kind].push(tag, timeMs);
    } catch (error) {
      if (!(error instanceof TrackError)) throw error;
      this.#faults.set(kind, { message: error.message, atMs: timeMs });
      return undefined;
    }
  }

  #open(): Buffer {
    const frames = this.#opening?.frames ?? [];
    this.#opening = undefined;
    for (const { kind, codec } of frames) this.#muxer.list(kind, codec);
    return Buffer.concat(frames.map((frame) => this.#muxer.push(frame)));
  }
}
