import { attributesOf, withoutAttributes, type PlaylistLine } from "./tags.ts";

/** The attributes without which an interstitial, a preload hint or a schedule of date ranges means nothing. */
const ESSENTIAL = ["X-ASSET-URI", "X-ASSET-LIST", "X-URI"];
const URI_NAME = /UR[IL]$|^X-ASSET-LIST$/;
/** A value that looks like a path. A leading slash is no sign, because every SCTE-35 cue in base64 begins with one. */
const PATH = /^\.\.?\/|^[^\s?#]*\.(m3u8?|json|xml|ts|mp4|m4s|vtt|jpe?g|png)([?#]|$)/i;
const SCHEME = /^[a-z][a-z\d+.-]*:/i;
const USER_INFO = /^[a-z][a-z\d+.-]*:\/\/[^/?#]*@/i;

export function isRelative(uri: string): boolean {
  return !SCHEME.test(uri);
}

/** Whether a tag that the source does not know names a resource, in an attribute or as its whole value. */
export function namesResource(line: PlaylistLine): boolean {
  const values = [line.value.replace(/^"|"$/g, ""), ...attributesOf(line).values()];
  return /UR[IL]\s*=|:\/\//i.test(line.value) || values.some((value) => PATH.test(value));
}

/** The tag without its URIs that a player at an edge could not or must not use. The caller rewrites `URI` itself. */
export function withPortableUris(line: PlaylistLine, secrets: readonly string[]): PlaylistLine {
  const names = unportable(line, secrets).filter((name) => name !== "URI");
  return withoutAttributes(line, names);
}

/**
 * The date ranges as an edge may repeat them. An interstitial whose asset is not portable is left out, with every
 * other tag of the same ID, so that players stay on the main stream. Any other range only loses the attribute.
 */
export function portableDateRanges(
  ranges: readonly PlaylistLine[],
  inPlaylist: readonly PlaylistLine[],
  secrets: readonly string[],
): string[] {
  if (ranges.length === 0) return [];
  const idOf = (line: PlaylistLine): string | undefined => attributesOf(line).get("ID");
  const lacksAsset = (line: PlaylistLine): boolean =>
    unportable(line, secrets).some((name) => ESSENTIAL.includes(name));
  const leftOut = new Set(inPlaylist.filter(lacksAsset).map(idOf));
  return ranges
    .filter((line) => !leftOut.has(idOf(line)))
    .map((line) => withoutAttributes(line, unportable(line, secrets)).text);
}

/**
 * The names of the attributes whose URI is relative or holds a credential. A relative URI would be a 404 at an edge.
 * It is not made absolute, because that would show every viewer the origin's address and session.
 */
function unportable(line: PlaylistLine, secrets: readonly string[]): string[] {
  const isUnportable = ([name, value]: [string, string]): boolean => {
    if (isRelative(value) && !URI_NAME.test(name) && !(name.startsWith("X-") && PATH.test(value))) return false;
    return isRelative(value) || USER_INFO.test(value) || secrets.some((secret) => value.includes(secret));
  };
  return [...attributesOf(line)].filter(isUnportable).map(([name]) => name);
}
