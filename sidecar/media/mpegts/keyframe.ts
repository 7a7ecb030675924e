import { START_CODE } from "./nal.ts";

export type Codec = "h264" | "hevc" | "mpeg2" | "other";

/**
 * How a frame is coded. An `intra` frame needs no earlier frame. A `recovery` frame begins a periodic intra refresh,
 * after which the picture is whole. A `predicted` frame is any other.
 */
export type FrameKind = "intra" | "recovery" | "predicted";

/** The bytes after a start code that a verdict needs. */
const HEADER_BYTES = 3;
/** A frame with more than this before its first slice counts as predicted. */
const MAX_HEAD_BYTES = 64 * 2 ** 10;

const RECOVERY_POINT_SEI = 6;
const H264 = { slice: 1, idrSlice: 5, sei: 6 };
const HEVC = { firstRandomAccess: 16, lastRandomAccess: 21, lastSlice: 31, sei: 39 };
const MPEG2 = { picture: 0x00, sequenceHeader: 0xb3 };

/**
 * Reads one frame up to its first slice, to tell whether a decoder can start there. Many real streams never set the
 * random-access flag, so the coded data decides.
 */
export class KeyframeScanner {
  readonly #codec: Codec;
  #head: Buffer = Buffer.alloc(0);
  /** Where each start code in the head is. */
  readonly #starts: number[] = [];
  #hasRecoveryPoint = false;
  #isRandomAccess = false;

  constructor(codec: Codec) {
    this.#codec = codec;
  }

  /** The units that have been read, without their start codes. The last may be cut short. */
  get units(): Buffer[] {
    return this.#starts.map((at, index) => this.#head.subarray(at + START_CODE.length, this.#starts[index + 1]));
  }

  /** Whether the frame's own type makes it a random-access point. An ordinary frame of intra slices is not one. */
  get isRandomAccess(): boolean {
    return this.#isRandomAccess;
  }

  /** Takes more of the frame. Returns its kind, or nothing while that is still unknown. */
  push(data: Buffer): FrameKind | undefined {
    const reach = START_CODE.length + HEADER_BYTES;
    const from = Math.max(0, this.#head.length - reach + 1);
    const bytes = (this.#head = this.#head.length === 0 ? data : Buffer.concat([this.#head, data]));
    for (
      let at = bytes.indexOf(START_CODE, from);
      at >= 0 && at + reach <= bytes.length;
      at = bytes.indexOf(START_CODE, at + 1)
    ) {
      this.#starts.push(at);
      const verdict = this.#judge(bytes.readUInt8(at + 3), bytes.readUInt8(at + 4), bytes.readUInt8(at + 5));
      if (verdict) return verdict;
    }
    return bytes.length > MAX_HEAD_BYTES ? "predicted" : undefined;
  }

  #judge(first: number, second: number, third: number): FrameKind | undefined {
    if (this.#codec === "h264") return this.#judgeH264(first & 0x1f, second);
    if (this.#codec === "hevc") return this.#judgeHevc((first >> 1) & 0x3f, third);
    this.#isRandomAccess = first === MPEG2.sequenceHeader;
    return this.#isRandomAccess ? "intra" : first === MPEG2.picture ? "predicted" : undefined;
  }

  /** Classifies an H.264 unit. Broadcast encoders may never send an IDR frame, only intra slices or a recovery point. */
  #judgeH264(type: number, next: number): FrameKind | undefined {
    if (type === H264.sei && next === RECOVERY_POINT_SEI) this.#hasRecoveryPoint = true;
    if (type !== H264.slice && type !== H264.idrSlice) return undefined;
    this.#isRandomAccess = type === H264.idrSlice;
    // In Exp-Golomb code: macroblock 0, then slice type 7 or 2.
    return this.#verdict(this.#isRandomAccess || next === 0b1000_1000 || next >> 4 === 0b1011);
  }

  #judgeHevc(type: number, next: number): FrameKind | undefined {
    if (type === HEVC.sei && next === RECOVERY_POINT_SEI) this.#hasRecoveryPoint = true;
    if (type > HEVC.lastSlice) return undefined;
    this.#isRandomAccess = type >= HEVC.firstRandomAccess && type <= HEVC.lastRandomAccess;
    return this.#verdict(this.#isRandomAccess);
  }

  #verdict(isIntra: boolean): FrameKind {
    return isIntra ? "intra" : this.#hasRecoveryPoint ? "recovery" : "predicted";
  }
}
