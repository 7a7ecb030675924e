import type { SegmentBundle } from "../../../proto/generated/halocast/v1/block.ts";
import { hasSeparateRenditions, variantTracks } from "../hls/ladder.ts";
import type { LadderNumbering } from "./ladder-numbering.ts";
import type { Marks } from "./marks.ts";
import type { TargetDurations } from "./target-durations.ts";
import { ONLY_TRACK } from "../hls/position.ts";

/**
 * Lets a single stream, such as a slate, substitute for the ladder that was on the air before it. The stream takes over
 * the variants' numbering and target duration, and edges list its segments in every variant's playlist. Each segment
 * carries the ladder, so that an edge which joins meanwhile serves the same playlists as the others.
 */
export class LadderSubstitution {
  readonly #numbering: LadderNumbering;
  readonly #targets: TargetDurations;
  /** The multivariant playlist that was on the air last. */
  #latest = "";
  /** The tracks whose latest segment was not MPEG-TS, or needed an initialisation section. */
  readonly #otherFormats = new Set<number>();
  /** The ladder that the single stream substitutes for. It is empty for none, and absent while a ladder is on the air. */
  #ladder: string | undefined = "";

  constructor(numbering: LadderNumbering, targets: TargetDurations) {
    this.#numbering = numbering;
    this.#targets = targets;
  }

  /** Notes that a single stream is on the air. Only the first call after a ladder does anything. */
  begin(nowMs: number): void {
    if (this.#ladder !== undefined) return;
    const variants = variantTracks(this.#latest);
    const reached = variants.flatMap((track) => this.#numbering.last(track) ?? []);
    const isMuxed = !hasSeparateRenditions(this.#latest) && !variants.some((track) => this.#otherFormats.has(track));
    this.#ladder = isMuxed && reached.length > 0 ? this.#latest : "";
    if (this.#ladder === "") return;
    for (const position of reached) this.#numbering.follow(ONLY_TRACK, position);
    const targetsMs = variants.flatMap((track) => this.#targets.inForce(track, nowMs) ?? []);
    if (targetsMs.length > 0) this.#targets.fix(ONLY_TRACK, Math.min(...targetsMs), nowMs);
  }

  /** Notes that a ladder is on the air. Its playlists have gone on meanwhile, so their target duration still holds. */
  end(nowMs: number): void {
    const variants = variantTracks(this.#ladder ?? "");
    this.#ladder = undefined;
    for (const track of variants) {
      const targetsMs = [track, ONLY_TRACK].flatMap((one) => this.#targets.inForce(one, nowMs) ?? []);
      if (targetsMs.length > 0) this.#targets.fix(track, Math.max(...targetsMs), nowMs);
    }
  }

  /** Takes over what the first block of a segment in another source's log says of the ladder. */
  adopt({ segmentStart, chunk }: Marks): void {
    const start = segmentStart ?? chunk?.bundle;
    if (!start) return;
    const isSingle = !chunk || chunk.track === ONLY_TRACK;
    this.#ladder = isSingle ? (start.ladder ?? "") : undefined;
    this.#latest = start.ladder || this.#latest;
    if (chunk?.bundle) this.relay(chunk.track, chunk.bundle);
  }

  /** Returns an origin's bundle as edges get it. From the bundles of a ladder it learns the ladder and its formats. */
  relay(track: number, bundle: SegmentBundle): SegmentBundle {
    if (track === ONLY_TRACK) return { ...bundle, ladder: this.#ladder ?? "" };
    this.#latest = bundle.ladder || this.#latest;
    if (bundle.gap) return bundle;
    if (bundle.map || bundle.extension !== "ts") this.#otherFormats.add(track);
    else this.#otherFormats.delete(track);
    return bundle;
  }

  /** Returns a transport stream's marks as edges get them. */
  mark(marks: Marks): Marks {
    const { segmentStart } = marks;
    return segmentStart && this.#ladder ? { ...marks, segmentStart: { ...segmentStart, ladder: this.#ladder } } : marks;
  }
}
