/** Maps the representations of an MPD onto the tracks of a ladder, which stay the same from one period to the next. */
import { readLadder, type Ladder, type RenditionChoice } from "../hls/ladder.ts";
import { lineOf, PlaylistError } from "../hls/tags.ts";
import { InputError } from "../../../common/source-url/input-error.ts";
import type { MediaKind, Mpd, Period, Representation } from "./mpd.ts";
import { childNamed, textOf } from "./xml.ts";

/** A ladder, and the representation that each of its tracks was made for. */
export interface DashTracks {
  readonly ladder: Ladder;
  readonly models: ReadonlyMap<number, Representation>;
}

/**
 * Describes the fullest period as an HLS multivariant playlist, and chooses among its renditions as for an HLS origin.
 * The fullest is taken because an advertisement may have fewer representations than the programme.
 */
export function chooseTracks({ periods }: Mpd, choice: RenditionChoice, isSafe: (text: string) => boolean): DashTracks {
  const { representations } = periods.reduce((a, b) => (b.representations.length >= a.representations.length ? b : a));
  try {
    const ladder = readLadder(multivariantLines(representations, isSafe).map(lineOf), choice);
    const models = ladder.tracks.map(
      ({ number, uri }) => [number, representations[Number(uri)] as Representation] as const,
    );
    return { ladder, models: new Map(models) };
  } catch (error) {
    throw error instanceof PlaylistError ? new InputError(error.message.replace("playlist", "MPD")) : error;
  }
}

/** The representation of a period that is most like a track's model, if the period has any of its kind. */
export function closestTo(model: Representation, { representations }: Period): Representation | undefined {
  const family = ({ attributes }: Representation): string | undefined => attributes.codecs?.split(".")[0];
  const distances = (other: Representation): number[] => [
    Number(other.attributes.lang !== model.attributes.lang),
    Number(other.roles.join() !== model.roles.join()),
    Number(family(other) !== family(model)),
    Math.abs(numberIn(other, "height") - numberIn(model, "height")),
    // Some packagers measure the bandwidth anew for each MPD, so the identifier counts for more.
    Number(other.attributes.id !== model.attributes.id),
    Math.abs(numberIn(other, "bandwidth") - numberIn(model, "bandwidth")),
  ];
  const ranked = representations.filter(({ kind }) => kind === model.kind).map((one) => ({ one, by: distances(one) }));
  ranked.sort((a, b) => a.by.map((distance, index) => distance - (b.by[index] ?? 0)).find(Boolean) ?? 0);
  return ranked[0]?.one;
}

/** Whether the segments are of no use to an HLS player: the playlists have no keys for DRM, and HLS has no WebM. */
export function isDashOnly({ kind, set, element, attributes }: Representation): boolean {
  const isEncrypted = [set, element].some((level) => childNamed(level, "ContentProtection"));
  return kind !== "text" && (isEncrypted || attributes.mimeType?.endsWith("/webm") === true);
}

/** The lines of a multivariant playlist in which a representation's URI is its index. */
function multivariantLines(all: readonly Representation[], isSafe: (text: string) => boolean): string[] {
  const ofKind = (kind: MediaKind): Representation[] => all.filter((one) => one.kind === kind);
  const [videos, sounds, texts] = [ofKind("video"), ofKind("audio"), ofKind("text")];
  const quoted = (text = ""): string => `"${isSafe(text) ? text.replace(/["\p{Cc}]/gu, " ").slice(0, 128) : ""}"`;
  // A player refuses a variant if it lacks one of its codecs, so each audio codec has a group of its own.
  const codecs = videos.length > 0 ? [...new Set(sounds.map(({ attributes }) => attributes.codecs))] : [];
  const groups = codecs.map((codec) => sounds.filter(({ attributes }) => attributes.codecs === codec));

  const renditionLines = (type: string, group: string, members: readonly Representation[]): string[] => {
    const usual = type === "AUDIO" && (members.find(({ roles }) => roles.includes("main")) ?? members[0]);
    const names = members.map(nameOf);
    return members.map((member, index) => {
      const earlier = names.slice(0, index).filter((name) => name === names[index]).length;
      const { lang } = member.attributes;
      return tag("MEDIA", {
        TYPE: type,
        "GROUP-ID": `"${group}"`,
        NAME: quoted(`${names[index]}${earlier > 0 ? ` ${earlier + 1}` : ""}`),
        LANGUAGE: lang && quoted(lang),
        DEFAULT: member === usual ? "YES" : "NO",
        AUTOSELECT: earlier === 0 || member === usual ? "YES" : "NO",
        URI: `"${all.indexOf(member)}"`,
      });
    });
  };
  const variantLines = (variant: Representation, group: readonly Representation[], index: number): string[] => {
    const [width, height] = [numberIn(variant, "width"), numberIn(variant, "height")];
    const formats = [variant, ...group.slice(0, 1)].map(({ attributes }) => attributes.codecs);
    const attributes = {
      BANDWIDTH: numberIn(variant, "bandwidth") + Math.max(0, ...group.map((one) => numberIn(one, "bandwidth"))) || 1,
      CODECS: formats.every(Boolean) && quoted(formats.join()),
      RESOLUTION: width > 0 && height > 0 && `${width}x${height}`,
      AUDIO: group.length > 0 && `"audio-${index}"`,
      SUBTITLES: texts.length > 0 && '"subtitles"',
    };
    return [tag("STREAM-INF", attributes), String(all.indexOf(variant))];
  };
  return [
    ...groups.flatMap((group, index) => renditionLines("AUDIO", `audio-${index}`, group)),
    ...renditionLines("SUBTITLES", "subtitles", texts),
    ...(groups.length > 0 ? groups : [[]]).flatMap((group, index) =>
      (videos.length > 0 ? videos : sounds).flatMap((variant) => variantLines(variant, group, index)),
    ),
  ];
}

function nameOf({ set, attributes, kind }: Representation): string {
  const label = childNamed(set, "Label");
  return ((label && textOf(label)) || attributes.lang || kind).slice(0, 100);
}

function numberIn({ attributes }: Representation, name: string): number {
  return Number(/^\s*(\d{1,15})\s*$/.exec(attributes[name] ?? "")?.[1] ?? 0);
}

function tag(name: string, attributes: Record<string, string | number | false | undefined>): string {
  const given = Object.entries(attributes).filter(([, value]) => value);
  return `#EXT-X-${name}:${given.map(([key, value]) => `${key}=${value}`).join()}`;
}
