import { attributesOf, PlaylistError, withUri, type Attributes, type PlaylistLine } from "./tags.ts";
import { ONLY_TRACK } from "./position.ts";

const MAX_TRACKS = 32;
const MAX_LADDER_BYTES = 64 * 1024;
const MAX_VARIANTS = 512;
const IDENTIFYING = ["RESOLUTION", "CODECS", "VIDEO-RANGE", "TYPE", "NAME", "LANGUAGE", "CHANNELS"];
const GROUP_TYPES = ["AUDIO", "VIDEO", "SUBTITLES", "CLOSED-CAPTIONS"];

/** Which of an origin's renditions to carry. A field that is absent does not narrow the choice. */
export interface RenditionChoice {
  readonly heights?: readonly number[];
  readonly maxBandwidthBps?: number;
  readonly languages?: readonly string[];
}

/** One media playlist of an origin. */
export interface Track {
  readonly number: number;
  readonly uri: string;
  readonly kind: "variant" | "audio" | "video" | "subtitles";
  /** What the track carries, to recognise it in a new session. The URI will not do, as any part of it may change. */
  readonly identity: string;
  /** The track's name in a message. */
  readonly label: string;
  /** Whether the track is the best variant. */
  readonly leads: boolean;
}

/** The renditions of an HLS origin that the channel carries. */
export interface Ladder {
  /** The multivariant playlist as edges serve it; empty for an origin that has none. */
  readonly text: string;
  readonly tracks: readonly Track[];
}

interface LadderItem {
  readonly line: PlaylistLine;
  readonly attributes: Attributes;
  readonly uri: string | undefined;
}

export function trackPlaylistName(track: number): string {
  return `live-${track}.m3u8`;
}

/** The tracks of the variants in a ladder's text. */
export function variantTracks(text: string): number[] {
  return [...new Set(text.match(/(?<=^live-)\d+(?=\.m3u8$)/gm))].map(Number);
}

/** The tracks of the renditions of one type in a ladder's text. */
export function renditionTracks(text: string, type: "AUDIO" | "SUBTITLES"): number[] {
  const lines = text.match(new RegExp(`^#EXT-X-MEDIA:(?:.*,)?TYPE=${type}\\b.*`, "gm")) ?? [];
  return lines.flatMap((line) => /[:,]URI="live-(\d+)\.m3u8"/.exec(line)?.[1] ?? []).map(Number);
}

/** The track of the sound that players choose unless they are told otherwise, if a ladder's text has one apart. */
export function defaultAudioTrack(text: string): number | undefined {
  return renditionTracks(text.match(/^#EXT-X-MEDIA:.*\bDEFAULT=YES\b.*/gm)?.join("\n") ?? "", "AUDIO")[0];
}

/** Whether a ladder's text has audio, video or subtitles in playlists apart from its variants'. */
export function hasSeparateRenditions(text: string): boolean {
  return /^#EXT-X-MEDIA:.*URI="live-\d+\.m3u8"/m.test(text);
}

export function isMultivariant(lines: readonly PlaylistLine[]): boolean {
  return lines.some(({ name }) => name === "EXT-X-STREAM-INF");
}

export function ladderOfOne(uri: string): Ladder {
  return { text: "", tracks: [{ number: ONLY_TRACK, uri, kind: "variant", identity: "", label: "", leads: true }] };
}

/**
 * Rewrites a multivariant playlist for the edges. Whatever would send a player to the origin is left out: I-frame
 * playlists, session keys, content steering, and the copies of a variant that are on other hosts.
 */
export function readLadder(lines: readonly PlaylistLine[], choice: RenditionChoice): Ladder {
  const variants = chosenVariants(variantsIn(lines), choice);
  const renditions = chosenRenditions(lines, variants, choice.languages);
  const best = variants.reduce((a, b) => (bandwidthOf(b) > bandwidthOf(a) ? b : a));
  const tracks = new Map<string, Track>();
  const nameOf = (item: LadderItem, uri: string): string => {
    const described = { ...describe(item), identity: identityOf(item, variants), leads: uri === best.uri };
    const track = tracks.get(uri) ?? { number: tracks.size + 1, uri, ...described };
    tracks.set(uri, track);
    return trackPlaylistName(track.number);
  };
  const variantLines = variants.flatMap((item) => [withoutPathway(item), nameOf(item, item.uri ?? "")]);
  const renditionLines = renditions.map((item) =>
    item.uri === undefined ? item.line.text : withUri(item.line, nameOf(item, item.uri)),
  );
  const general = lines.filter(isGeneral).map(({ text }) => text);
  const text = ["#EXTM3U", ...general, ...renditionLines, ...variantLines, ""].join("\n");
  if (tracks.size > MAX_TRACKS || Buffer.byteLength(text) > MAX_LADDER_BYTES) {
    const limits = `${MAX_TRACKS} media playlists or ${MAX_LADDER_BYTES / 1024} KiB`;
    throw new PlaylistError(`has more than ${limits} of renditions. Choose some with spec.source.renditions`);
  }
  return { text, tracks: [...tracks.values()] };
}

/** Whether two readings of an origin's playlist list the same tracks in the same order. */
export function hasSameTracks(one: Ladder, other: Ladder): boolean {
  const identities = ({ tracks }: Ladder): string => JSON.stringify(tracks.map(({ identity }) => identity));
  return identities(one) === identities(other);
}

/** Describes a track. A variant's bandwidth counts only by its rank, as some origins measure it anew each session. */
function identityOf(item: LadderItem, variants: readonly LadderItem[]): string {
  const contentOf = ({ attributes }: LadderItem): string => IDENTIFYING.map((name) => attributes.get(name)).join("|");
  const content = contentOf(item);
  const below = variants.filter((other) => bandwidthOf(other) < bandwidthOf(item) && contentOf(other) === content);
  return `${content}|${below.length}`;
}

function isGeneral(line: PlaylistLine): boolean {
  if (line.name === "EXT-X-SESSION-DATA") return !attributesOf(line).has("URI");
  return line.name === "EXT-X-VERSION" || line.name === "EXT-X-INDEPENDENT-SEGMENTS";
}

function variantsIn(lines: readonly PlaylistLine[]): LadderItem[] {
  const distinct = new Map<string, LadderItem>();
  let pending: PlaylistLine | undefined;
  for (const line of lines) {
    if (line.name === "EXT-X-STREAM-INF") pending = line;
    if (line.name !== "" || !pending) continue;
    const item = { line: pending, attributes: attributesOf(pending), uri: line.value };
    // A copy on another host has the same attributes and the same file name.
    const identity = `${withoutPathway(item)} ${/[^/?#]*(?=[?#]|$)/.exec(item.uri.slice(-256))?.[0]}`;
    if (!distinct.has(identity)) distinct.set(identity, item);
    if (distinct.size > MAX_VARIANTS) throw new PlaylistError(`has more than ${MAX_VARIANTS} variants`);
    pending = undefined;
  }
  if (distinct.size === 0) throw new PlaylistError("has an EXT-X-STREAM-INF with no URI");
  const [pathway] = [...distinct.values()].map(({ attributes }) => attributes.get("PATHWAY-ID"));
  return [...distinct.values()].filter(({ attributes }) => attributes.get("PATHWAY-ID") === pathway);
}

function chosenVariants(all: LadderItem[], { heights, maxBandwidthBps = Infinity }: RenditionChoice): LadderItem[] {
  const chosen = all.filter((one) => bandwidthOf(one) <= maxBandwidthBps && (heights?.includes(heightOf(one)) ?? true));
  if (chosen.length > 0) return chosen;
  const offered = [...new Set(all.map((item) => describe(item).label))].slice(0, 12).join(", ");
  throw new PlaylistError(`has no variant that spec.source.renditions allows. It has ${offered}`);
}

/** The renditions in the wanted languages. A group with none of them keeps its default, which its variants need. */
function chosenRenditions(
  lines: readonly PlaylistLine[],
  variants: LadderItem[],
  languages?: readonly string[],
): LadderItem[] {
  const groups = new Map<string, LadderItem[]>();
  for (const { attributes } of variants) for (const type of GROUP_TYPES) groups.set(type + attributes.get(type), []);
  for (const line of lines.filter(({ name }) => name === "EXT-X-MEDIA")) {
    const attributes = attributesOf(line);
    const group = groups.get(`${attributes.get("TYPE")}${attributes.get("GROUP-ID")}`);
    group?.push({ line, attributes, uri: attributes.get("URI") });
  }
  const isWanted = ({ attributes, uri }: LadderItem): boolean => {
    const language = `${attributes.get("LANGUAGE")?.toLowerCase()}-`;
    const costsNothing = uri === undefined;
    return costsNothing || (languages?.some((wanted) => language.startsWith(`${wanted.toLowerCase()}-`)) ?? true);
  };
  return [...groups.values()].flatMap((group) => {
    const wanted = group.filter(isWanted);
    const usual = group.find(({ attributes }) => attributes.get("DEFAULT") === "YES") ?? group[0];
    return wanted.length > 0 || !usual ? wanted : [usual];
  });
}

function describe(item: LadderItem): Pick<Track, "kind" | "label"> {
  const { line, attributes } = item;
  if (line.name === "EXT-X-STREAM-INF") {
    const height = heightOf(item) > 0 ? `${heightOf(item)}p at ` : "";
    return { kind: "variant", label: `${height}${Math.ceil(bandwidthOf(item) / 1000)}k` };
  }
  const type = attributes.get("TYPE");
  const kind = type === "AUDIO" ? "audio" : type === "VIDEO" ? "video" : "subtitles";
  return { kind, label: `${kind} ${JSON.stringify(attributes.get("NAME")?.slice(0, 40) ?? "")}` };
}

function withoutPathway({ line }: LadderItem): string {
  return line.text.replace(/,PATHWAY-ID="[^"]*"|PATHWAY-ID="[^"]*",/, "");
}

function bandwidthOf({ attributes }: LadderItem): number {
  return Number(attributes.get("BANDWIDTH")) || 0;
}

function heightOf({ attributes }: LadderItem): number {
  return Number(attributes.get("RESOLUTION")?.split(/x/i)[1]) || 0;
}
