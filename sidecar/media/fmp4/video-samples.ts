import { KeyframeScanner } from "../mpegts/keyframe.ts";
import { NAL_SYNTAX, splitAnnexB, type NalCodec } from "../mpegts/nal.ts";
import type { VideoFrame } from "../mpegts/video-reader.ts";
import { u32 } from "./boxes.ts";
import type { VideoConfig } from "./init-section.ts";

/** The limits on the parameter sets in an initialisation section. Real sets take tens of bytes. */
const MAX_SETS = { count: 31, bytes: 4096 };

/** Which types of unit are slices, and which are delimiters or filler. */
const UNIT_TYPES = {
  h264: { isSlice: (type: number): boolean => type >= 1 && type <= 5, needless: [9, 12] },
  hevc: { isSlice: (type: number): boolean => type <= 31, needless: [35, 38] },
};
/** The HEVC frames that follow a keyframe and are shown before it. The `skipped` ones are predicted from behind it. */
const LEADING_TYPES = { all: [6, 7, 8, 9], skipped: [8, 9] };

/** A frame as MP4 holds it, with its timestamps from the transport stream. */
export interface VideoSample extends Pick<VideoFrame, "dts" | "pts" | "chunks"> {
  readonly isSync: boolean;
}

/**
 * Turns frames of H.264 or HEVC into samples (ISO/IEC 14496-15). The parameter sets with which a segment begins go into
 * the initialisation section, and are taken out of the samples.
 */
export class VideoSamples {
  readonly codec: NalCodec;
  #config: VideoConfig | undefined;
  /** Whether the frames have changed a parameter set since `#config` was read. All sets then stay in the samples. */
  #hasOwnSets = false;
  /** After a loss, frames are dropped until a keyframe, and then those that look behind it. A decoder would fail on them. */
  #dropping: "all" | "leading" | undefined;

  constructor(codec: NalCodec) {
    this.codec = codec;
  }

  /** The parameter sets of the latest segment that began with all of them. */
  get config(): VideoConfig | undefined {
    return this.#config;
  }

  /** Converts the next frames. `isWhole` is false if a loss has cost any of them. */
  convert(frames: readonly VideoFrame[], beginsSegment: boolean): { samples: VideoSample[]; isWhole: boolean } {
    const { typeOf, parameterTypes } = NAL_SYNTAX[this.codec];
    const { isSlice, needless } = UNIT_TYPES[this.codec];
    const samples: VideoSample[] = [];
    let isWhole = true;
    for (const [index, { dts, pts, chunks, followsLoss }] of frames.entries()) {
      const bytes = Buffer.concat(chunks);
      const units = splitAnnexB(bytes).filter((unit) => unit.length > 0 && !needless.includes(typeOf(unit)));
      const sets = units.filter((unit) => parameterTypes.includes(typeOf(unit)));
      if (beginsSegment && index === 0) this.#configure(sets);
      this.#hasOwnSets ||= sets.some((set) => !this.#config?.sets.some((known) => known.equals(set)));
      const slice = units.find((unit) => isSlice(typeOf(unit)));
      const isSync = (new KeyframeScanner(this.codec).push(bytes) ?? "predicted") !== "predicted";
      if (followsLoss) this.#dropping = "all";
      if (!slice) continue;
      if (this.#drops(typeOf(slice), isSync || this.#areAll(sets))) {
        isWhole = false;
        continue;
      }
      const kept = this.#hasOwnSets ? units : units.filter((unit) => !parameterTypes.includes(typeOf(unit)));
      samples.push({ dts, pts, isSync, chunks: kept.flatMap((unit) => [u32(unit.length), unit]) });
    }
    return { samples, isWhole };
  }

  #configure(sets: readonly Buffer[]): void {
    const fitting = sets
      .slice(0, MAX_SETS.count)
      .filter((set, at) => set.length <= MAX_SETS.bytes && sets.findIndex((one) => one.equals(set)) === at);
    if (!this.#areAll(fitting)) return;
    this.#config = { codec: this.codec, sets: fitting.map((set) => Buffer.from(set)) };
    this.#hasOwnSets = false;
  }

  #areAll(sets: readonly Buffer[]): boolean {
    const { typeOf, parameterTypes } = NAL_SYNTAX[this.codec];
    return parameterTypes.every((type) => sets.some((set) => typeOf(set) === type));
  }

  #drops(sliceType: number, isEntry: boolean): boolean {
    if (this.#dropping === "all") {
      if (isEntry) this.#dropping = "leading";
      return !isEntry;
    }
    if (!LEADING_TYPES.all.includes(sliceType)) this.#dropping = undefined;
    return this.#dropping === "leading" && LEADING_TYPES.skipped.includes(sliceType);
  }
}
