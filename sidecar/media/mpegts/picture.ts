import type { Codec, FrameKind } from "./keyframe.ts";
import { ParameterSets } from "./parameter-sets.ts";

/** Keyframes that are further apart than this keep a new viewer waiting too long. Encoders' defaults reach 10.4 s. */
export const LONGEST_GOP_MS = 12_000;
/** A stream that has shown no keyframe in this much picture may never have one. */
export const FIRST_KEYFRAME_MS = 3000;

/** A longer step between two frames is a still picture, which does not count towards the keyframe interval. */
const LONGEST_MOVING_STEP_MS = 1000;

/** What the start of one frame has shown. */
export interface FrameHead {
  /** The frame's kind. It is `opaque` if scrambled or of another codec, and only its random-access flag is known. */
  readonly kind: FrameKind | "opaque";
  readonly isRandomAccess: boolean;
  readonly units: readonly Buffer[];
  /** Whether the continuity counter shows no loss just before the frame. */
  readonly followsOn: boolean;
}

/** What a decoder needs, to start at a frame. */
export interface DecoderStart {
  /** The parameter sets to give the decoder first, if the frame lacks them. */
  readonly parameterSets: Buffer | undefined;
}

/** Follows one video track, and decides at which of its frames a new viewer can start. */
export class Picture {
  readonly #parameterSets: ParameterSets;
  #hasHadKeyframe = false;
  #sinceKeyframeMs = 0;
  #sinceEntryMs = 0;
  #entryIntervalMs = 0;
  /** The time that stills have taken since the last entry point. A new viewer waits through that too. */
  #stoodMs = 0;
  #lastEntry: "keyframe" | "refresh" | undefined;
  #lacksParameterSets = false;

  constructor(codec: Codec) {
    this.#parameterSets = new ParameterSets(codec);
  }

  get size(): string | undefined {
    return this.#parameterSets.size;
  }

  /** Whether the last keyframe cannot be decoded, because no parameter sets have come. */
  get lacksParameterSets(): boolean {
    return this.#lacksParameterSets;
  }

  /** Whether viewers can start only where the picture builds up gradually. */
  get usesIntraRefresh(): boolean {
    return this.#lastEntry === "refresh" && !this.#expectsKeyframe;
  }

  get hasRareKeyframes(): boolean {
    return Math.max(this.#sinceEntryMs + this.#stoodMs, this.#entryIntervalMs) > LONGEST_GOP_MS;
  }

  /** Notes that the picture has stood still for this much longer. */
  stand(durationMs: number): void {
    this.#stoodMs += durationMs;
  }

  /** Takes a frame that comes `stepMs` after the last. Returns what a decoder needs, if a viewer can start there. */
  read({ kind, isRandomAccess, units }: FrameHead, stepMs: number): DecoderStart | undefined {
    const sets = this.#parameterSets;
    const hasSets = kind === "opaque" || sets.read(units);
    const movingMs = Math.min(LONGEST_MOVING_STEP_MS, stepMs);
    this.#sinceKeyframeMs += movingMs;
    this.#sinceEntryMs += movingMs;
    this.stand(stepMs - movingMs);
    const isKeyframe = isRandomAccess || (kind === "intra" && hasSets);
    // Some encoders mark an intra refresh only by repeating the parameter sets. Others repeat them between real
    // keyframes, so that mark counts only when no keyframe is to be expected.
    const isMarked = kind === "intra" || (kind === "predicted" && hasSets && sets.size !== undefined);
    const isRefresh = kind === "recovery" || (isMarked && !this.#expectsKeyframe);
    if (!isKeyframe && !isRefresh) return undefined;
    this.#lacksParameterSets = !hasSets && !sets.areKnown;
    if (isKeyframe) [this.#hasHadKeyframe, this.#sinceKeyframeMs] = [true, 0];
    this.#lastEntry = isKeyframe ? "keyframe" : "refresh";
    [this.#entryIntervalMs, this.#sinceEntryMs, this.#stoodMs] = [this.#sinceEntryMs, 0, 0];
    return { parameterSets: !hasSets && sets.areKnown ? sets.bytes : undefined };
  }

  get #expectsKeyframe(): boolean {
    return this.#sinceKeyframeMs <= (this.#hasHadKeyframe ? LONGEST_GOP_MS : FIRST_KEYFRAME_MS);
  }
}
