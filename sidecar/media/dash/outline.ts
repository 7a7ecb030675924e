/** Describes the recent part of an MPD for the edges, which write their own MPDs from it. */
import { createHash } from "node:crypto";
import type {
  DashEventStream,
  DashOutline,
  DashPeriod,
  DashRepresentation,
} from "../../../proto/generated/halocast/v1/dash.ts";
import type { Mpd, Period, Representation } from "./mpd.ts";
import { middleMs } from "./numbering.ts";
import type { PortableXml } from "./portable-xml.ts";
import type { SegmentReference } from "./segment-template.ts";
import { isDashOnly } from "./tracks.ts";
import { integerOf } from "./values.ts";
import { childrenNamed, elementsIn, type XmlElement } from "./xml.ts";

/** An outline lists this many segments of each track, which is more than an edge's MPD does. */
const OUTLINED_SEGMENTS = 8;
/** An event is repeated until this long after its end, for a player that is behind. */
const EVENT_GRACE_MS = 120_000;
/** The target duration is rounded to this, so that it does not change with each segment. */
const TARGET_STEP_MS = 250;
const LEADING = ["AssetIdentifier"];
const TRAILING = ["SupplementalProperty", "GroupLabel"];

/** A period, and the representation that each track carries in it. */
export interface CarriedPeriod extends Period {
  readonly key: string;
  readonly carried: ReadonlyMap<number, Representation>;
}

export interface TrackSegment extends SegmentReference {
  readonly period: CarriedPeriod;
}

/** Names a period by all that an MPD may not change in it, so that a period with other timing or tracks is another. */
export function periodKey({ startMs }: Period, carried: CarriedPeriod["carried"]): string {
  const tracks = [...carried].map(([track, { attributes, template }]) =>
    [track, attributes.id, template.timescale, template.presentationTimeOffset].join(),
  );
  return createHash("sha256")
    .update([startMs, ...tracks].join(" "))
    .digest("hex")
    .slice(0, 12);
}

/** The outline of a presentation up to the end of the segment `last`. No swarm has what came before `sinceMs`. */
export function outlineOf(
  { root }: Mpd,
  segments: ReadonlyMap<number, readonly TrackSegment[]>,
  sinceMs: number,
  last: TrackSegment,
  xml: PortableXml,
): DashOutline {
  const isDue = (one: TrackSegment): boolean =>
    middleMs(one) > sinceMs && middleMs(one) < last.endMs && one.period.startMs <= last.period.startMs;
  const recent = new Map([...segments].map(([track, all]) => [track, all.filter(isDue).slice(-OUTLINED_SEGMENTS)]));
  const periods = [...new Set([...recent.values()].flat().map(({ period }) => period))];
  const durationsMs = [...recent].flatMap(([track, listed]) =>
    listed.map(({ period, startMs, endMs }) => (period.carried.get(track)?.kind === "text" ? 0 : endMs - startMs)),
  );
  return {
    targetDurationMs: TARGET_STEP_MS * Math.max(1, Math.round(Math.max(...durationsMs) / TARGET_STEP_MS)),
    attributes: xml.attributes(root, /^(?!xmlns:)/),
    children: xml.nodes(childrenNamed(root, "ProgramInformation")),
    periods: periods.sort((a, b) => a.startMs - b.startMs).map((period) => describePeriod(period, recent, last, xml)),
    isDashOnly: [...last.period.carried.values()].some(isDashOnly),
  };
}

function describePeriod(
  period: CarriedPeriod,
  recent: ReadonlyMap<number, readonly TrackSegment[]>,
  last: TrackSegment,
  xml: PortableXml,
): DashPeriod {
  const { element, key, startMs, carried, representations } = period;
  const { id = "" } = element.attributes;
  const only = (names: string[]): string => xml.nodes(elementsIn(element).filter(({ name }) => names.includes(name)));
  const describe = (representation: Representation): DashRepresentation[] => {
    // Several tracks carry the same representation in a period that has fewer. The first of them stands for it.
    const [track] = [...carried].find(([, one]) => one === representation) ?? [];
    if (track === undefined) return [];
    const { element, template } = representation;
    const listed = recent.get(track)?.filter((segment) => segment.period === period) ?? [];
    const { id = "" } = element.attributes;
    const attributes = { ...element.attributes, id: id !== "" && xml.isSafe(id) ? id : `track-${track}` };
    const described = {
      track,
      attributes: xml.attributes({ attributes }),
      children: xml.nodes(element.children),
      timescale: template.timescale,
      presentationTimeOffset: Number(template.presentationTimeOffset),
      hasInitialisation: Boolean(template.initialisationUri),
      times: listed.map(({ time }) => Number(time)),
      durations: listed.map(({ duration }) => Number(duration)),
    };
    return [described];
  };
  const adaptationSets = childrenNamed(element, "AdaptationSet").map((set) => ({
    attributes: xml.attributes(set),
    children: xml.nodes(elementsIn(set).filter(({ name }) => name !== "Representation")),
    representations: representations.filter((one) => one.set === set).flatMap(describe),
  }));
  return {
    key,
    id: xml.isSafe(id) ? id : "",
    startMs,
    attributes: xml.attributes(element, /^(id|start|duration)$/),
    leadingChildren: only(LEADING),
    trailingChildren: only(TRAILING),
    eventStreams: childrenNamed(element, "EventStream")
      .filter((stream) => xml.repeats(stream))
      .map((stream) => describeEvents(stream, last.startMs - EVENT_GRACE_MS - startMs, xml)),
    adaptationSets: adaptationSets.filter((set) => set.representations.length > 0),
  };
}

/** An event stream without the events that ended before `sinceMs` into the period. */
function describeEvents(stream: XmlElement, sinceMs: number, xml: PortableXml): DashEventStream {
  const timescale = Number(integerOf(stream, "timescale", 1n) ?? 1);
  const presentationTimeOffset = Number(integerOf(stream, "presentationTimeOffset") ?? 0);
  const isOver = ({ attributes: { presentationTime = "0", duration = "0" } }: XmlElement): boolean =>
    (1000 * (Number(presentationTime) + Number(duration) - presentationTimeOffset)) / timescale < sinceMs;
  return {
    attributes: xml.attributes(stream, /^(timescale|presentationTimeOffset)$/),
    children: xml.nodes(elementsIn(stream).filter((event) => !isOver(event))),
    timescale,
    presentationTimeOffset,
  };
}
