import { TICKS_A_MS } from "../mpegts/packet.ts";
import type { CodecName, Frame, TrackKind } from "./frame.ts";
import { PacketWriter } from "./packet-writer.ts";

/** Frames are stamped this far ahead of the clock reference, which is the time that a decoder has to receive them. */
const DECODER_DELAY = 500 * TICKS_A_MS;
/** Every time is raised by this much, so that a stream which begins a little below zero does not begin with a wrap. */
const FIRST_TIME = 1000 * TICKS_A_MS;
/** The intervals of tables and of clock references. ETSI TR 101 290 allows 500 ms and 100 ms. */
const TABLE_INTERVAL = 300 * TICKS_A_MS;
const CLOCK_INTERVAL = 40 * TICKS_A_MS;
/** After this much sound without a picture, the picture counts as paused and the sound moves the clock. */
const PICTURE_PAUSE = 300 * TICKS_A_MS;
/** A step back of more than this is a new timeline. A smaller one is jitter. */
const MAX_JITTER = 1000 * TICKS_A_MS;
/** The limits for audio frames that share a PES packet. Alone, each would be padded to whole transport packets. */
const AUDIO_GROUP = { span: 100 * TICKS_A_MS, bytes: 2900, step: 50 * TICKS_A_MS };

/**
 * Multiplexes at most one video and one audio track into MPEG-TS. Frames come in the order in which they are to be sent.
 * A track may be listed, changed or removed at any time, which makes a new version of the PMT.
 */
export class Muxer {
  readonly #writer = new PacketWriter();
  readonly #codecs = new Map<TrackKind, CodecName>();
  #version = 0;
  #isVersionWritten = false;
  #clock: number | undefined;
  /** The time of the last frame that carried the clock, and of the first sound without a clock since then. */
  #clockFrameDts: number | undefined;
  #soundSince: number | undefined;
  #tablesAt = 0;
  #audio: Frame[] = [];
  #output: Buffer[] = [];

  /** Lists a track with its codec, or without a codec removes it. A frame lists its own track if need be. */
  list(kind: TrackKind, codec: CodecName | undefined): void {
    if (this.#codecs.get(kind) === codec) return;
    this.#writeAudio();
    if (codec) this.#codecs.set(kind, codec);
    else this.#codecs.delete(kind);
    if (this.#isVersionWritten) this.#version++;
    this.#isVersionWritten = false;
  }

  /** Returns the packets that are ready, which may be none. */
  push(frame: Frame): Buffer {
    this.list(frame.kind, frame.codec);
    if (this.#endsAudioGroup(frame)) this.#writeAudio();
    if (frame.kind === "audio") this.#audio.push(frame);
    else this.#write(frame);
    return this.#takeOutput();
  }

  /** Returns the packets of the audio that is still held. */
  flush(): Buffer {
    this.#writeAudio();
    return this.#takeOutput();
  }

  /** Whether the held audio goes before this frame. A keyframe counts, so that earlier sound stays in its segment. */
  #endsAudioGroup(next: Frame): boolean {
    const [first, last] = [this.#audio[0], this.#audio.at(-1)];
    if (!first || !last) return false;
    if (Math.abs(next.dts - first.dts) >= AUDIO_GROUP.span) return true;
    if (next.kind === "video") return next.isKey;
    const bytes = this.#audio.reduce((sum, { data }) => sum + data.length, next.data.length);
    return bytes > AUDIO_GROUP.bytes || next.dts < last.dts || next.dts - last.dts > AUDIO_GROUP.step;
  }

  #writeAudio(): void {
    const [first] = this.#audio;
    if (first) this.#write({ ...first, data: Buffer.concat(this.#audio.map(({ data }) => data)) });
    this.#audio = [];
  }

  #write(frame: Frame): void {
    const clockTrack = this.#codecs.has("video") ? "video" : "audio";
    const carriesClock = frame.kind === clockTrack;
    const before = this.#clock;
    const clock = (this.#clock = carriesClock ? this.#clockAt(frame) : this.#clockBeside(frame));
    const movesClock = clock !== (before ?? clock);

    const isKeyPicture = frame.kind === "video" && frame.isKey;
    if (isKeyPicture || !this.#isVersionWritten || Math.abs(clock - this.#tablesAt) >= TABLE_INTERVAL) {
      this.#output.push(this.#writer.tables({ version: this.#version, codecs: this.#codecs, clockTrack }));
      this.#isVersionWritten = true;
      this.#tablesAt = clock;
    }
    const pcr = FIRST_TIME + clock;
    if (movesClock && !carriesClock) this.#output.push(this.#writer.clock(clockTrack, pcr));
    const offset = FIRST_TIME + DECODER_DELAY;
    const stamped = { ...frame, dts: frame.dts + offset, pts: frame.pts + offset };
    this.#output.push(this.#writer.frame(stamped, carriesClock ? pcr : undefined));
  }

  /** The clock for a frame of the track that carries it. It goes back only when that track begins a new timeline. */
  #clockAt({ dts }: Frame): number {
    const isNewTimeline = dts < (this.#clockFrameDts ?? Infinity) - MAX_JITTER;
    this.#clockFrameDts = dts;
    this.#soundSince = undefined;
    return isNewTimeline ? dts : Math.max(dts, this.#clock ?? dts);
  }

  /** The clock for sound beside a picture. Only the sound's duration counts, since its own times may be far ahead. */
  #clockBeside({ dts }: Frame): number {
    this.#soundSince ??= dts;
    const time = (this.#clockFrameDts ?? this.#soundSince) + (dts - this.#soundSince) - PICTURE_PAUSE;
    const clock = this.#clock ?? time;
    return time >= clock + CLOCK_INTERVAL ? time : clock;
  }

  #takeOutput(): Buffer {
    return Buffer.concat(this.#output.splice(0));
  }
}
