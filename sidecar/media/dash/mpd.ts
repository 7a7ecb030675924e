/** Reads a DASH origin's Media Presentation Description (ISO/IEC 23009-1, 5.3). */
import { MpdError } from "./format.ts";
import { SegmentTemplate, type Span } from "./segment-template.ts";
import { durationMsOf, timeMsOf } from "./values.ts";
import { childNamed, childrenNamed, readXml, textOf, type XmlElement } from "./xml.ts";

const MAX_PERIODS = 256;
const MAX_REPRESENTATIONS = 128;
/** Only this many of the periods that have begun are read, since a long time-shift buffer is of no use to a relay. */
const RECENT_PERIODS = 16;
const TRICK_MODE = "http://dashif.org/guidelines/trickmode";

export type MediaKind = "video" | "audio" | "text";

export interface Representation {
  readonly kind: MediaKind;
  readonly element: XmlElement;
  readonly set: XmlElement;
  /** The attributes, with those that the adaptation set gives to all of its representations. */
  readonly attributes: Readonly<Record<string, string | undefined>>;
  readonly roles: readonly string[];
  readonly template: SegmentTemplate;
  readonly base: URL;
}

export interface Period extends Span {
  readonly element: XmlElement;
  readonly representations: readonly Representation[];
}

export interface Mpd {
  readonly root: XmlElement;
  readonly url: URL;
  /** Where the origin wants the next copy to be asked for. */
  readonly location: string | undefined;
  readonly availabilityStartMs: number;
  /** Whether the origin has ended the presentation. */
  readonly isFinished: boolean;
  /** The time on the origin's clock when the MPD was read. */
  readonly nowMs: number;
  readonly timeShiftMs: number;
  /** The periods that have begun and have media, oldest first. There is at least one. */
  readonly periods: readonly Period[];
}

/** Parses an MPD. It may be static only if it ends a live presentation, whose last MPD is `earlier`. */
export function readMpd(bytes: Uint8Array, url: URL, nowMs: number, earlier?: Mpd): Mpd {
  const root = readXml(bytes);
  const isStatic = root.attributes.type?.trim() !== "dynamic";
  if (isStatic && !earlier)
    throw new MpdError(
      'is static: it is a recording, or its stream has ended. Only a live MPD (type="dynamic") is an input',
    );
  const availabilityStartMs = isStatic ? earlier?.availabilityStartMs : timeMsOf(root, "availabilityStartTime");
  if (availabilityStartMs === undefined) throw new MpdError("is dynamic, but has no availabilityStartTime");
  const spans = periodSpans(root, availabilityStartMs);
  const begun = spans.filter(({ startMs }, index) => startMs <= nowMs || index === 0);
  const periods = begun
    .slice(-RECENT_PERIODS)
    .map((span) => ({ ...span, representations: representationsIn(span.element, baseOf(url, root)) }))
    .filter(({ representations }) => representations.some(({ kind }) => kind !== "text"));
  if (periods.length === 0) throw new MpdError("has no period with video or audio");
  const location = childNamed(root, "Location");
  return {
    root,
    url,
    location: location && textOf(location),
    availabilityStartMs,
    isFinished: isStatic || (root.attributes.minimumUpdatePeriod === undefined && (spans.at(-1)?.endMs ?? 0) <= nowMs),
    nowMs,
    timeShiftMs: durationMsOf(root, "timeShiftBufferDepth") ?? Infinity,
    periods,
  };
}

/** When each period starts and ends (5.3.2.1). A period whose start cannot be told yet is left out. */
function periodSpans(root: XmlElement, zeroMs: number): (Span & { element: XmlElement })[] {
  const elements = childrenNamed(root, "Period");
  if (elements.length > MAX_PERIODS) throw new MpdError(`has more than ${MAX_PERIODS} periods`);
  let previousEndMs = zeroMs;
  const declared = elements.map((element) => {
    const offsetMs = durationMsOf(element, "start");
    const startMs = offsetMs === undefined ? previousEndMs : zeroMs + offsetMs;
    previousEndMs = startMs + (durationMsOf(element, "duration") ?? Infinity);
    return { element, startMs, endMs: previousEndMs };
  });
  const timed = declared.filter(({ startMs }) => startMs < Infinity);
  const lastMs = zeroMs + (durationMsOf(root, "mediaPresentationDuration") ?? Infinity);
  return timed.map((span, index) => ({ ...span, endMs: Math.min(span.endMs, timed[index + 1]?.startMs ?? lastMs) }));
}

function representationsIn(period: XmlElement, outer: URL): Representation[] {
  const sets = childrenNamed(period, "AdaptationSet");
  const isRemote = ({ attributes, children }: XmlElement): boolean =>
    "xlink:href" in attributes && children.length === 0;
  if ([period, ...sets].some(isRemote))
    throw new MpdError("has a remote element (xlink:href), which is not supported. Have the origin resolve it");
  const listed = sets.flatMap((set) => childrenNamed(set, "Representation").map((element) => ({ set, element })));
  if (listed.length > MAX_REPRESENTATIONS)
    throw new MpdError(`has more than ${MAX_REPRESENTATIONS} representations in a period`);
  return listed.flatMap(({ set, element }) => {
    const levels = [period, set, element];
    const attributes = { ...set.attributes, ...element.attributes };
    const kind = kindOf(attributes);
    const properties = levels.flatMap((level) => childrenNamed(level, "EssentialProperty"));
    if (!kind || properties.some((property) => property.attributes.schemeIdUri === TRICK_MODE)) return [];
    const has = (name: string): boolean => levels.some((level) => childNamed(level, name));
    if (!has("SegmentTemplate")) {
      if (kind === "text") return [];
      const mode = has("SegmentList") ? "SegmentList" : "SegmentBase (one file for each representation)";
      throw new MpdError(
        `addresses its ${kind} by ${mode}, which is not supported. Have the origin use SegmentTemplate`,
      );
    }
    const roles = childrenNamed(set, "Role").map((role) => role.attributes.value ?? "");
    return {
      kind,
      element,
      set,
      attributes,
      roles,
      template: new SegmentTemplate(levels),
      base: levels.reduce(baseOf, outer),
    };
  });
}

/** What a representation carries. Thumbnails and metadata tracks have no kind. */
function kindOf({ contentType = "", mimeType = "", codecs = "" }: Representation["attributes"]): MediaKind | undefined {
  if (/^(stpp|wvtt)/.test(codecs) || mimeType.includes("ttml")) return "text";
  const declared = contentType || mimeType.split("/")[0];
  return (["video", "audio", "text"] as const).find((kind) => kind === declared);
}

/** Applies an element's BaseURL (5.6.4). Of several, which are copies on other hosts, the first is used. */
function baseOf(outer: URL, element: XmlElement): URL {
  const base = childNamed(element, "BaseURL");
  return base ? resolved(textOf(base), outer) : outer;
}

export function resolved(uri: string, base: URL): URL {
  if (URL.canParse(uri, base.href)) return new URL(uri, base);
  throw new MpdError("has a BaseURL or a template that is not a URL");
}
