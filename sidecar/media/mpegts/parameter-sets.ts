import type { Codec } from "./keyframe.ts";
import { joinAnnexB, NAL_SYNTAX } from "./nal.ts";
import { readSequenceParameters } from "./sequence-parameters.ts";

/** The most that is kept; real sets take tens of bytes. Past this, the oldest picture parameter sets are forgotten. */
const MAX_BYTES = 4096;

const SYNTAX = {
  h264: { ...NAL_SYNTAX.h264, sizeOf: (unit: Buffer): string => readSequenceParameters("h264", unit).codedSize },
  hevc: { ...NAL_SYNTAX.hevc, sizeOf: (unit: Buffer): string => readSequenceParameters("hevc", unit).codedSize },
};
type Syntax = typeof SYNTAX.h264;

/**
 * The latest parameter sets of an H.264 or HEVC track. No frame can be decoded without them, and some encoders send
 * them only once, so they are kept for the viewers who come later.
 */
export class ParameterSets {
  readonly #syntax: Syntax | undefined;
  #units: Buffer[] = [];
  #size: string | undefined;

  constructor(codec: Codec) {
    this.#syntax = codec === "h264" || codec === "hevc" ? SYNTAX[codec] : undefined;
  }

  /** The picture size that the sequence parameter set states. */
  get size(): string | undefined {
    return this.#size;
  }

  /** Whether a decoder can start with the sets that are kept. Other codecs need none. */
  get areKnown(): boolean {
    return this.#areAllIn(this.#units);
  }

  /** All the sets that are kept, as a byte stream with start codes. */
  get bytes(): Buffer {
    return joinAnnexB((this.#syntax?.parameterTypes ?? []).flatMap((type) => this.#ofType(this.#units, type)));
  }

  /** Keeps the sets among a frame's units. Returns whether the frame has all that a decoder needs. */
  read(units: readonly Buffer[]): boolean {
    const syntax = this.#syntax;
    if (!syntax) return true;
    const sets = units.filter((unit) => syntax.parameterTypes.includes(syntax.typeOf(unit)) && unit.length < MAX_BYTES);
    if (sets.length === 0) return false;
    const [sequence] = this.#ofType(sets, syntax.sequenceType);
    if (sequence) this.#size = syntax.sizeOf(sequence);
    const isWhole = this.#areAllIn(sets);
    const kept = isWhole ? [] : this.#units.filter((unit) => !sets.some((set) => set.equals(unit)));
    this.#units = [...kept, ...sets.map((set) => Buffer.from(set))];
    this.#trim(syntax);
    return isWhole;
  }

  #trim(syntax: Syntax): void {
    for (const type of syntax.parameterTypes.toReversed()) {
      for (const unit of this.#ofType(this.#units, type).slice(0, -1)) {
        if (this.#units.reduce((sum, { length }) => sum + length, 0) <= MAX_BYTES) return;
        this.#units.splice(this.#units.indexOf(unit), 1);
      }
    }
  }

  #areAllIn(units: readonly Buffer[]): boolean {
    return (this.#syntax?.parameterTypes ?? []).every((type) => this.#ofType(units, type).length > 0);
  }

  #ofType(units: readonly Buffer[], type: number): Buffer[] {
    return units.filter((unit) => this.#syntax?.typeOf(unit) === type);
  }
}
