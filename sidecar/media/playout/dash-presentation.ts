import type { DashOutline, DashPeriod, DashRepresentation } from "../../../proto/generated/halocast/v1/dash.ts";
import { MAX_LOOK_BACK_MS } from "../../../common/model/demand.ts";
import { KEPT_TARGETS, LISTED_TARGETS } from "../../../common/model/hls-retention.ts";
import { unpackOutline } from "../dash/format.ts";
import { DashOffers } from "./dash-offers.ts";
import { MAX_SEGMENTS_AHEAD } from "./segment-cache.ts";
import type { Segment } from "./segment.ts";

/** A new period waits this many target durations for a track that has no segment in it, and then goes without. */
const PATIENCE_TARGETS = 2;
/** The time allowed for a segment's way through the swarm, and for a player's request. */
const REQUEST_MARGIN_MS = 3000;
const MAX_PERIODS = 32;
/** The segments of one round end at slightly different times in picture and sound, by up to this share of a segment. */
const ROUND_SHARE = 0.25;

/** A segment on a representation's timeline. */
export interface Reference {
  readonly time: number;
  readonly duration: number;
  /** Where the segment ends on the origin's clock. */
  readonly endMs: number;
  /** Whether players may be told of the segment. Invariant: it never becomes false again. */
  isOffered: boolean;
  /** Whether the segment is in this edge's cache. */
  isHeld: boolean;
}

export interface EdgePeriod {
  described: DashPeriod;
  /** The start in this edge's MPD. It is later than the origin's if the period took over from another input's. */
  readonly startMs: number;
  /** The known segments of each track, in order. */
  readonly timelines: Map<number, Reference[]>;
  /** Whether players may have seen the period. */
  isPublished: boolean;
}

/**
 * The periods and segments that an edge's MPD lists. It learns of all tracks from the outline in any one bundle, and
 * offers a segment only when the edge has it, or can get it from the swarm on request. It does no I/O.
 *
 * Invariant: the periods' starts rise, and neither a start nor an offered segment's time ever changes.
 */
export class DashPresentation {
  readonly offers = new DashOffers();
  #periods: EdgePeriod[] = [];
  #outline: DashOutline | undefined;
  /** The end of the newest segment that this edge has, on the origin's clock, and when that segment arrived here. */
  #edge = { endMs: -Infinity, atMs: -Infinity };
  /** The bundle that the source began last. */
  #newest = { epoch: 0, beganAtMs: -Infinity };

  /** The newest outline, once there is one. */
  get outline(): DashOutline | undefined {
    return this.#outline;
  }

  get periods(): EdgePeriod[] {
    return this.#periods.filter(({ isPublished }) => isPublished);
  }

  get targetDurationMs(): number {
    return this.#outline?.targetDurationMs ?? 0;
  }

  get timeShiftMs(): number {
    return LISTED_TARGETS * this.targetDurationMs;
  }

  /** When the newest segment arrived, on this edge's clock. */
  get grewAtMs(): number {
    return this.#edge.atMs;
  }

  /**
   * The time on the presentation's clock here. It is behind the origin's by the delay to this edge, so that a segment's
   * availability time is when the edge gets it, whatever the clocks of the origin and the edge say.
   */
  clockMs(nowMs: number): number {
    return this.#edge.endMs + nowMs - this.#edge.atMs;
  }

  /**
   * Whether a segment of a track in the newest period is about to come. Edges do not play a block at the same instant, so
   * a player may have it from the MPD of an edge that is a little ahead.
   */
  awaits(track: number, key: string, time: number | undefined): boolean {
    const period = this.#periods.at(-1);
    const newest = period?.described.key === key && period.timelines.get(track)?.findLast(({ isOffered }) => isOffered);
    if (!newest || time === undefined) return false;
    return time > newest.time && time < newest.time + (MAX_SEGMENTS_AHEAD + 0.5) * newest.duration;
  }

  /** Takes a finished segment. `isTaken` is given if the edge takes tracks on demand, and tells which it takes now. */
  add(track: number, segment: Segment, nowMs: number, isTaken?: (track: number) => boolean): void {
    const { dash, bytes, epoch, beganAtMs } = segment;
    if (!dash) return;
    const outline = unpackOutline(dash.outline);
    const own = outline.periods.find(({ key }) => key === dash.period);
    const representation = own && representationsOf(own).find((one) => one.track === track);
    const reference = representation && referencesOf(own, representation).find(({ time }) => time === dash.time);
    if (!own || !reference || !bytes) return;
    const isNewest = (epoch - this.#newest.epoch || beganAtMs - this.#newest.beganAtMs) >= 0;
    if (isNewest) [this.#newest, this.#outline] = [{ epoch, beganAtMs }, outline];
    this.#openPeriods(outline, own, reference.endMs - segment.durationMs, isNewest);
    for (const described of outline.periods) this.#merge(described, isNewest);
    const period = this.#periodAt(own.key, reference.endMs - segment.durationMs);
    const known = period?.timelines.get(track)?.find(({ time }) => time === dash.time);
    if (!known) return;
    known.isOffered = known.isHeld = true;
    if (known.endMs > this.#edge.endMs) this.#edge = { endMs: known.endMs, atMs: nowMs };
    if (isTaken) this.#offerRemote(isTaken);
    this.#publish();
    this.#noteOffers();
    this.#slide();
  }

  /** The period with this key that a segment which starts at `startMs` belongs to. */
  #periodAt(key: string, startMs: number): EdgePeriod | undefined {
    const index = this.#periods.findLastIndex(({ described }) => described.key === key);
    return startMs < (this.#periods[index + 1]?.startMs ?? Infinity) ? this.#periods[index] : undefined;
  }

  /** Adds the outline's periods that are new here. `fromMs` is the start of the segment that brought the outline. */
  #openPeriods({ periods }: DashOutline, own: DashPeriod, fromMs: number, isNewest: boolean): void {
    // An input whose clock is far behind the last one's cannot continue its timeline, so the MPD begins afresh.
    if (isNewest && fromMs < this.#edge.endMs - 2 * this.timeShiftMs) {
      this.#periods = [];
      this.offers.forgetUntil(Infinity);
      this.#edge = { endMs: -Infinity, atMs: -Infinity };
    }
    for (const [index, described] of periods.entries()) {
      const last = this.#periods.at(-1);
      const isNext = last !== undefined && periods[index - 1]?.key === last.described.key;
      const isKnown = this.#periodAt(described.key, described === own ? fromMs : -Infinity) !== undefined;
      if (isKnown || !(isNewest || isNext)) continue;
      const follows =
        !last || (described.startMs > last.startMs && described.startMs > this.#edge.endMs - this.targetDurationMs);
      if (!follows && described !== own) continue;
      const startMs = follows ? described.startMs : Math.max(fromMs, this.#edge.endMs, last.startMs + 1);
      this.#periods.push({ described, startMs, timelines: new Map(), isPublished: false });
    }
  }

  #merge(described: DashPeriod, isNewest: boolean): void {
    const period = this.#periods.findLast((one) => one.described.key === described.key);
    if (!period) return;
    if (isNewest) period.described = described;
    for (const representation of representationsOf(described)) {
      const known = period.timelines.get(representation.track) ?? [];
      const isNew = ({ time, endMs }: Reference): boolean =>
        endMs > period.startMs && !known.some((one) => one.time === time);
      const all = [...known, ...referencesOf(described, representation).filter(isNew)];
      period.timelines.set(
        representation.track,
        all.sort((a, b) => a.time - b.time),
      );
    }
  }

  /** Offers the segments that this edge lacks, but that a cloud pod would supply on request. */
  #offerRemote(isTaken: (track: number) => boolean): void {
    const roundEndMs = this.#edge.endMs + ROUND_SHARE * this.targetDurationMs;
    for (const track of new Set(this.#periods.flatMap(({ timelines }) => [...timelines.keys()]))) {
      const references = this.#referencesIn(track);
      if (!isTaken(track)) for (const reference of references) reference.isHeld = false;
      // From its first segment here on, a track that is taken offers only what has arrived.
      const untilMs = references.find(({ isHeld }) => isHeld)?.endMs ?? roundEndMs;
      for (const reference of references) reference.isOffered ||= reference.endMs <= untilMs;
    }
  }

  #referencesIn(track: number): Reference[] {
    return this.#periods.flatMap(({ timelines }) => timelines.get(track) ?? []);
  }

  /** Publishes each period once all of its tracks have a segment, since players expect the same representations in it. */
  #publish(): void {
    for (const period of this.#periods) {
      const firsts = [...period.timelines.values()].map(
        (all) => all.find(({ isOffered }) => isOffered)?.endMs ?? Infinity,
      );
      const isOverdue = Math.min(...firsts) <= this.#edge.endMs - PATIENCE_TARGETS * this.targetDurationMs;
      period.isPublished ||= isOverdue || !firsts.includes(Infinity);
    }
  }

  /** Notes what is offered, for as long as an edge keeps the segments that it takes. */
  #noteOffers(): void {
    for (const { described, timelines } of this.#periods) {
      for (const [track, all] of timelines) {
        const offers = all.flatMap(({ isOffered, time, endMs }) =>
          isOffered ? { period: described.key, time, endMs } : [],
        );
        this.offers.add(track, offers);
      }
    }
    this.offers.forgetUntil(this.#edge.endMs - KEPT_TARGETS * this.targetDurationMs);
  }

  /**
   * Forgets what has left the time-shift buffer, and what neither this edge nor the cloud pods still have. A period that
   * has ended keeps its last segments until it goes whole.
   */
  #slide(): void {
    const { targetDurationMs } = this;
    const oldestMs = this.#edge.endMs - this.timeShiftMs;
    // A segment is sent over its own duration, and the MPD may be as old again when a player asks.
    const reachMs = Math.max(targetDurationMs / 2, MAX_LOOK_BACK_MS - REQUEST_MARGIN_MS - 2 * targetDurationMs);
    const isGone = ({ isHeld, endMs }: Reference): boolean => !isHeld && endMs <= this.#edge.endMs - reachMs;
    const endOf = ({ timelines }: EdgePeriod): number =>
      Math.max(...[...timelines.values()].flat().map(({ endMs }) => endMs));
    const lacksTrack = ({ timelines }: EdgePeriod): boolean =>
      [...timelines.values()].some((all) => all.some(({ isOffered }) => isOffered) && all.every(isGone));
    const isKept = (period: EdgePeriod): boolean =>
      period === this.#periods.at(-1) || (endOf(period) > oldestMs && !lacksTrack(period));
    this.#periods = this.#periods.filter(isKept).slice(-MAX_PERIODS);
    for (const period of this.#periods) {
      const fromMs = Math.min(oldestMs, endOf(period) - targetDurationMs);
      for (const [track, all] of period.timelines)
        period.timelines.set(
          track,
          all.filter((one) => one.endMs > fromMs && !isGone(one)),
        );
    }
  }
}

function representationsOf({ adaptationSets }: DashPeriod): DashRepresentation[] {
  return adaptationSets.flatMap(({ representations }) => representations);
}

function referencesOf({ startMs }: DashPeriod, representation: DashRepresentation): Reference[] {
  const { times, durations, timescale, presentationTimeOffset } = representation;
  return times.map((time, index) => {
    const duration = durations[index] ?? 0;
    const endMs = startMs + (1000 * (time + duration - presentationTimeOffset)) / timescale;
    return { time, duration, endMs, isOffered: false, isHeld: false };
  });
}
