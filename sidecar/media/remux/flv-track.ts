import { TICKS_A_MS } from "../mpegts/packet.ts";
import { converterFor, type Convert } from "./converter.ts";
import type { MediaTag } from "./flv-tag.ts";
import { TrackError, type CodecName, type Frame, type TrackKind } from "./frame.ts";

/** Decoding times that fall back by less than this are held in order. A larger step is a new timeline. */
const MAX_JITTER = 1000 * TICKS_A_MS;

/** Turns the tags of one FLV track into frames, by the latest configuration that the track has sent. */
export class FlvTrack {
  readonly #kind: TrackKind;
  #configuration: { codec: CodecName; bytes: Buffer } | undefined;
  #convert: Convert | undefined;
  #lastDts = -Infinity;
  /** The most negative composition offset so far. MPEG-TS has no such offsets, so decoding is moved earlier by it. */
  #leastOffsetMs = 0;

  constructor(kind: TrackKind) {
    this.#kind = kind;
  }

  /** Takes a configuration tag or a frame tag. */
  push(tag: MediaTag, timeMs: number): Frame | undefined {
    const { type, codec, offsetMs, data } = tag;
    // An empty configuration is a placeholder, which ffmpeg sends before its encoder has made the real one.
    if (data.length === 0) return undefined;
    if (type === "configuration") return void this.#configure(codec, Buffer.from(data));
    if (this.#configuration?.codec !== codec) this.#configure(codec, Buffer.alloc(0));
    const converted = this.#converted(tag);
    if (!converted) return undefined;

    this.#leastOffsetMs = Math.max(-MAX_JITTER / TICKS_A_MS, Math.min(this.#leastOffsetMs, offsetMs));
    const due = (timeMs + this.#leastOffsetMs) * TICKS_A_MS;
    const dts = (this.#lastDts = due <= this.#lastDts && due > this.#lastDts - MAX_JITTER ? this.#lastDts + 1 : due);
    return { kind: this.#kind, codec, dts, pts: Math.max(dts, (timeMs + offsetMs) * TICKS_A_MS), ...converted };
  }

  #converted({ codec, data, isKey }: MediaTag): ReturnType<Convert> {
    const { bytes = Buffer.alloc(0) } = this.#configuration ?? {};
    if (codec !== "aac" || bytes.length > 0) this.#convert ??= converterFor(codec, bytes);
    // Some encoders leave the ADTS header on. No raw frame can begin with its sync word.
    if (codec === "aac" && data.length > 7 && data.readUInt16BE(0) >> 4 === 0xfff) return { data, isKey: true };
    if (!this.#convert) throw new TrackError("is AAC without its sequence header");
    return this.#convert(data, isKey);
  }

  /** Takes a configuration, unless it is the present one. Some encoders repeat theirs at every keyframe. */
  #configure(codec: CodecName, bytes: Buffer): void {
    if (this.#configuration?.codec === codec && this.#configuration.bytes.equals(bytes)) return;
    this.#configuration = { codec, bytes };
    this.#convert = undefined;
  }
}
