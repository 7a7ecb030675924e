/** Segment addressing by a SegmentTemplate, with or without a SegmentTimeline (ISO/IEC 23009-1, 5.3.9.4 to 5.3.9.6). */
import { MpdError } from "./format.ts";
import { integerOf } from "./values.ts";
import { childNamed, childrenNamed, type XmlElement } from "./xml.ts";

const SEGMENT_MS = { least: 50, most: 600_000 };
const IDENTIFIER = /\$(?:(\w+)(?:%0?(\d{1,2})[diu])?)?\$/g;

/** A stretch of the origin's clock, in milliseconds since 1970. */
export interface Span {
  readonly startMs: number;
  readonly endMs: number;
}

/** One segment. Its span is cut to its period. */
export interface SegmentReference extends Span {
  readonly number: bigint;
  readonly time: bigint;
  readonly duration: bigint;
}

/** Segments of equal duration that follow one another, as an S element lists them. */
interface Series {
  readonly number: bigint;
  readonly time: bigint;
  readonly duration: bigint;
  /** It is absent if the series goes on to the end of the period. */
  readonly count: bigint | undefined;
}

export class SegmentTemplate {
  readonly timescale: number;
  readonly presentationTimeOffset: bigint;
  readonly #media: string;
  readonly #initialisation: string | undefined;
  readonly #series: readonly Series[];
  readonly #identifiers: Readonly<Record<string, string | undefined>>;

  /** `levels` are the Period, the AdaptationSet and the Representation. A lower level overrides a higher. */
  constructor(levels: readonly XmlElement[]) {
    const templates = levels.flatMap((level) => childNamed(level, "SegmentTemplate") ?? []);
    const attributes = Object.fromEntries(templates.flatMap((one) => Object.entries(one.attributes)));
    const template = { name: "SegmentTemplate", attributes };
    const lowest = (name: string): XmlElement | undefined =>
      templates.flatMap((one) => childNamed(one, name) ?? []).at(-1);
    const { id, bandwidth } = levels.at(-1)?.attributes ?? {};
    this.timescale = Number(integerOf(template, "timescale", 1n) ?? 1n);
    this.presentationTimeOffset = integerOf(template, "presentationTimeOffset") ?? 0n;
    this.#media = attributes.media ?? "";
    this.#initialisation = attributes.initialization ?? lowest("Initialization")?.attributes.sourceURL;
    this.#identifiers = { RepresentationID: id, Bandwidth: bandwidth };
    if (!/\$(Number|Time)[$%]/.test(this.#media))
      throw new MpdError("has a SegmentTemplate whose media has neither $Number$ nor $Time$");
    const [timeline, duration] = [lowest("SegmentTimeline"), integerOf(template, "duration")];
    const number = integerOf(template, "startNumber") ?? 1n;
    if (timeline) this.#series = readTimeline(timeline, number);
    else if (duration) this.#series = [{ number, time: this.presentationTimeOffset, duration, count: undefined }];
    else throw new MpdError("has a SegmentTemplate with neither a duration nor a SegmentTimeline");
    // A timeline may end a period with a segment of a single frame, so only the other series must be long enough.
    const isAbsurd = ({ duration, count }: Series): boolean =>
      this.#ms(duration) > SEGMENT_MS.most || (count !== 1n && this.#ms(duration) < SEGMENT_MS.least);
    if (this.#series.some(isAbsurd))
      throw new MpdError(
        `has segments under ${SEGMENT_MS.least} ms or over ${SEGMENT_MS.most / 1000} s. Check its timescale`,
      );
    this.mediaUri({ number, time: 0n });
  }

  get initialisationUri(): string | undefined {
    return this.#initialisation && filled(this.#initialisation, this.#identifiers);
  }

  mediaUri({ number, time }: Pick<SegmentReference, "number" | "time">): string {
    return filled(this.#media, { ...this.#identifiers, Number: String(number), Time: String(time) });
  }

  /**
   * The newest segments of a period that have ended by `nowMs`, oldest first. With `trustsTimeline`, a segment that a
   * timeline counts out is taken to exist whatever the time.
   */
  newest(period: Span, nowMs: number, most: number, trustsTimeline: boolean): SegmentReference[] {
    const found: SegmentReference[] = [];
    for (const { number, time, duration, count } of this.#series.toReversed()) {
      const [firstMs, eachMs] = [period.startMs + this.#ms(time - this.presentationTimeOffset), this.#ms(duration)];
      const inPeriod = Math.ceil((period.endMs - firstMs - 1) / eachMs);
      const isAllThere = period.endMs <= nowMs || (trustsTimeline && count !== undefined);
      const ended = isAllThere ? Infinity : Math.floor((nowMs - firstMs) / eachMs);
      for (let index = Math.min(Number(count ?? Infinity), inPeriod, ended) - 1; index >= 0; index--) {
        const startMs = Math.max(period.startMs, firstMs + index * eachMs);
        const endMs = Math.min(period.endMs, firstMs + (index + 1) * eachMs);
        if (found.length >= most || endMs <= period.startMs + 1) return found.reverse();
        found.push({ number: number + BigInt(index), time: time + BigInt(index) * duration, duration, startMs, endMs });
      }
    }
    return found.reverse();
  }

  #ms(units: bigint): number {
    return (1000 * Number(units)) / this.timescale;
  }
}

function readTimeline(timeline: XmlElement, startNumber: bigint): Series[] {
  const elements = childrenNamed(timeline, "S");
  let next = { number: startNumber, time: 0n };
  return elements.map((element, index) => {
    const [time, number] = [integerOf(element, "t") ?? next.time, integerOf(element, "n") ?? next.number];
    const [duration, repeats = 0n] = [integerOf(element, "d", 1n), integerOf(element, "r", -1n)];
    if (!duration) throw new MpdError("has an S element with no duration");
    // A negative count repeats the segment until the next element's time, or else until the period ends.
    const following = elements[index + 1];
    const until = following && integerOf(following, "t", time);
    if (repeats < 0n && following && until === undefined)
      throw new MpdError("has an S element with no t after one with r=-1");
    const count =
      repeats >= 0n ? repeats + 1n : until === undefined ? undefined : (until - time + duration - 1n) / duration;
    next = { number: number + (count ?? 0n), time: time + (count ?? 0n) * duration };
    return { number, time, duration, count };
  });
}

function filled(template: string, values: Readonly<Record<string, string | undefined>>): string {
  return template.replace(IDENTIFIER, (_whole, name: string | undefined, width: string | undefined) => {
    if (name === undefined) return "$";
    const value = Object.hasOwn(values, name) ? values[name] : undefined;
    if (value !== undefined) return value.padStart(Number(width ?? 0), "0");
    throw new MpdError(
      "has a template with an identifier other than $RepresentationID$, $Bandwidth$, $Number$ and $Time$",
    );
  });
}
