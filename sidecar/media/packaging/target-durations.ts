import { LISTED_TARGETS } from "../../../common/model/hls-retention.ts";
import { ONLY_TRACK } from "../hls/position.ts";

/** The bounds on a target duration that an edge reports. */
const REPORTED_MS = { least: 1000, most: 3_600_000 };

/**
 * The target duration that each playlist declares. It must not change while the playlist lasts (RFC 8216, 6.2.1), and
 * the source decides it so that an edge which joins later declares the same as the others.
 */
export class TargetDurations {
  readonly #declared = new Map<number, { targetMs: number; activeAtMs: number }>();
  readonly #reserved = new Map<number, number>();
  readonly #followed = new Set<number>();

  /** The target of the track's playlist, or nothing if a segment that begins now would begin a new playlist. */
  inForce(track: number, nowMs: number): number | undefined {
    const declared = this.#declared.get(track);
    if (!declared) return undefined;
    // Edges count the pause from the end of the last segment, so two more targets make sure that they agree.
    return nowMs - declared.activeAtMs <= (LISTED_TARGETS + 2) * declared.targetMs ? declared.targetMs : undefined;
  }

  /** Returns the target to declare with a segment that needs `neededMs`. A segment that does not fit ends the playlist. */
  declare(track: number, neededMs: number, nowMs: number): number {
    const inForceMs = this.inForce(track, nowMs) ?? 0;
    // A variant needs room for the segments of a single stream too, which may substitute for it.
    const reservedMs = [track, ONLY_TRACK].map((one) => this.#reserved.get(one) ?? 0);
    const targetMs = inForceMs >= neededMs ? inForceMs : Math.max(neededMs, ...reservedMs);
    this.fix(track, targetMs, nowMs);
    return targetMs;
  }

  /** Sets a playlist's target as it is, such as one that edges have come to by themselves. */
  fix(track: number, targetMs: number, nowMs: number): void {
    this.#declared.set(track, { targetMs, activeAtMs: nowMs });
  }

  /** Makes room, in any playlist that begins from now on, for the segments of the input that is not on the air. */
  reserve(track: number, targetMs: number): void {
    this.#reserved.set(track, targetMs);
  }

  /** Takes over the target that an edge has declared. Of several, the shortest wins, since its segments suit them all. */
  follow(track: number, listedMs: number, nowMs: number): void {
    if (listedMs < REPORTED_MS.least || listedMs > REPORTED_MS.most) return;
    const isFollowed = this.#followed.has(track);
    const targetMs = Math.min(listedMs, (isFollowed && this.#declared.get(track)?.targetMs) || Infinity);
    this.#followed.add(track);
    this.fix(track, targetMs, nowMs);
  }
}
