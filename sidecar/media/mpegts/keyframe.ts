export type Codec = "h264" | "hevc" | "mpeg2" | "other";

const START_CODE = Buffer.from([0, 0, 1]);
/** The bytes after a start code that a verdict needs. */
const HEADER_BYTES = 2;

const H264 = { slice: 1, idrSlice: 5, sei: 6, sequenceParameters: 7, recoveryPointSei: 6 };
const HEVC = { firstRandomAccess: 16, lastRandomAccess: 21, lastSlice: 31 };
const MPEG2 = { picture: 0x00, sequenceHeader: 0xb3 };

/**
 * Reads one frame up to its first slice, to tell whether a decoder can start there. Many real streams never set the
 * random-access flag, so the coded data decides.
 */
export class KeyframeScanner {
  readonly #codec: Codec;
  #rest: Buffer = Buffer.alloc(0);
  #hasParameters = false;
  #hasRecoveryPoint = false;

  constructor(codec: Codec) {
    this.#codec = codec;
  }

  /** Returns the verdict, or nothing while it needs more of the frame. */
  push(data: Buffer): boolean | undefined {
    const bytes = Buffer.concat([this.#rest, data]);
    const reach = START_CODE.length + HEADER_BYTES;
    for (
      let at = bytes.indexOf(START_CODE);
      at >= 0 && at + reach <= bytes.length;
      at = bytes.indexOf(START_CODE, at + 1)
    ) {
      const verdict = this.#judge(bytes.readUInt8(at + 3), bytes.readUInt8(at + 4));
      if (verdict !== undefined) return verdict;
    }
    this.#rest = bytes.subarray(-(reach - 1));
    return undefined;
  }

  #judge(first: number, second: number): boolean | undefined {
    if (this.#codec === "h264") return this.#judgeH264(first & 0x1f, second);
    if (this.#codec === "hevc") {
      const type = (first >> 1) & 0x3f;
      return type > HEVC.lastSlice ? undefined : type >= HEVC.firstRandomAccess && type <= HEVC.lastRandomAccess;
    }
    return first === MPEG2.sequenceHeader ? true : first === MPEG2.picture ? false : undefined;
  }

  /** Broadcast encoders may never send an IDR frame, only parameters with an intra frame or a recovery point. */
  #judgeH264(type: number, next: number): boolean | undefined {
    if (type === H264.sequenceParameters) this.#hasParameters = true;
    if (type === H264.sei && next === H264.recoveryPointSei) this.#hasRecoveryPoint = true;
    if (type === H264.idrSlice) return true;
    if (type !== H264.slice) return undefined;
    // In Exp-Golomb code: macroblock 0, then slice type 7 or 2.
    const intra = next === 0b1000_1000 || next >> 4 === 0b1011;
    return this.#hasParameters && (intra || this.#hasRecoveryPoint);
  }
}
