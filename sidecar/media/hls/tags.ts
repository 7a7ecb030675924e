import { InputError } from "../../../common/source-url/input-error.ts";
import { decodeText } from "../../../common/base/text.ts";

export const MAX_PLAYLIST_BYTES = 8 * 2 ** 20;
const MAX_LINE_LENGTH = 16_384;
const ATTRIBUTE = /([\w-]+)\s*=\s*("[^"]*"|[^,]*)/gy;
const SEPARATOR = /\s*,?\s*/y;

/** A fault in an origin's playlist. `fault` completes the sentence "the playlist …". */
export class PlaylistError extends InputError {
  constructor(fault: string) {
    super(`the playlist ${fault}.`);
  }
}

/** One line of a playlist: a tag, or a URI if the name is empty. */
export interface PlaylistLine {
  readonly name: string;
  readonly value: string;
  readonly text: string;
}

export type Attributes = ReadonlyMap<string, string>;

/** Whether some opening bytes are those of a playlist. */
export function isPlaylist(opening: Uint8Array): boolean {
  const lines = decodeText(opening.subarray(0, 1024)).split("\n");
  const first = lines.find((line) => /^\s*([^#\s]|#EXTM3U)/.test(line));
  return first?.trim().startsWith("#") ?? false;
}

/**
 * Reads a playlist's tags and URIs, with its variables filled in. Playlist libraries drop the tags that they do not
 * know, and an edge must repeat those, so the lines are kept as they were written.
 */
export function readLines(
  bytes: Uint8Array,
  url: URL,
  imports: Attributes,
): { lines: PlaylistLine[]; variables: Attributes } {
  const text = decodeText(bytes, "windows-1252");
  if (!isPlaylist(bytes)) throw new PlaylistError(whatItIs(text));
  const variables = new Map<string, string>();
  const lines: PlaylistLine[] = [];
  let length = 0;
  for (const written of text.split("\n")) {
    const trimmed = written.trim();
    if (trimmed === "" || (trimmed.startsWith("#") && !trimmed.startsWith("#EXT"))) continue;
    const line = lineOf(filled(trimmed, variables));
    if ((length += line.text.length) > MAX_PLAYLIST_BYTES)
      throw new PlaylistError("is too large with its variables filled in");
    if (line.name === "EXT-X-DEFINE") define(variables, attributesOf(line), url, imports);
    else lines.push(line);
  }
  return { lines, variables };
}

/** A tag's attributes by name, with the quotes taken off their values. */
export function attributesOf({ value }: PlaylistLine): Attributes {
  const attributes = new Map<string, string>();
  for (let at = 0; ;) {
    ATTRIBUTE.lastIndex = at;
    const [, name, written] = ATTRIBUTE.exec(value) ?? [];
    if (name === undefined || written === undefined) return attributes;
    attributes.set(name.toUpperCase(), written.trim().replace(/^"|"$/g, ""));
    SEPARATOR.lastIndex = ATTRIBUTE.lastIndex;
    SEPARATOR.test(value);
    at = SEPARATOR.lastIndex;
  }
}

export function withUri({ text }: PlaylistLine, uri: string): string {
  return text.replace(/([:,]\s*)URI\s*=\s*("[^"]*"|[^,]*)/i, (_whole, before: string) => `${before}URI="${uri}"`);
}

/** The tag without the named attributes. The others stay as they were written. */
export function withoutAttributes(line: PlaylistLine, names: readonly string[]): PlaylistLine {
  if (names.length === 0) return line;
  const written = [...line.value.matchAll(new RegExp(ATTRIBUTE.source, "g"))];
  const kept = written.filter(([, name = ""]) => !names.includes(name.toUpperCase())).map(([whole]) => whole);
  return lineOf(`#${line.name}:${kept.join(",")}`);
}

function whatItIs(text: string): string {
  if (text.trim() === "") return "is empty";
  return /^\s*</.test(text) ? "is a web page. It may be a sign-in or error page" : "does not begin with #EXTM3U";
}

export function lineOf(text: string): PlaylistLine {
  if (!text.startsWith("#")) return { name: "", value: text, text };
  const colon = text.includes(":") ? text.indexOf(":") : text.length;
  return { name: text.slice(1, colon).trim(), value: text.slice(colon + 1).trim(), text };
}

function filled(text: string, variables: Attributes): string {
  let length = text.length;
  const bounded = (more: string): string => {
    if ((length += more.length) <= MAX_LINE_LENGTH) return more;
    throw new PlaylistError(`has a line of more than ${MAX_LINE_LENGTH} characters`);
  };
  bounded("");
  return text.replace(/\{\$([\w-]+)\}/g, (whole, name: string) => bounded(variables.get(name) ?? whole));
}

function define(variables: Map<string, string>, attributes: Attributes, url: URL, imports: Attributes): void {
  const [name, imported, parameter] = ["NAME", "IMPORT", "QUERYPARAM"].map((key) => attributes.get(key));
  if (name) variables.set(name, attributes.get("VALUE") ?? "");
  if (imported) variables.set(imported, imports.get(imported) ?? "");
  if (parameter) variables.set(parameter, (url.searchParams.get(parameter) ?? "").replace(/[\r\n"]/g, ""));
}
