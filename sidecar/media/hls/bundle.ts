import { createHash } from "node:crypto";
import type { SegmentBundle } from "../../../proto/generated/halocast/v1/block.ts";
import { PACKET_BYTES, SYNC_BYTE } from "../mpegts/packet.ts";
import type { Track } from "./ladder.ts";
import type { MediaPlaylist, OriginSegment, Resource } from "./media-playlist.ts";
import { isRelative, portableDateRanges } from "./references.ts";
import { attributesOf, withUri, type PlaylistLine } from "./tags.ts";

/** The limit for each of a segment's tags, date ranges and keys. With a ladder and a payload, all fit in one message. */
const MAX_TAG_BYTES = 24 * 1024;
/** A date range is repeated until this long after its end, for a player that is behind. */
const DATE_RANGE_GRACE_MS = 60_000;
/** The encryption methods that carry their IVs in the media, whose key tags must not have one. */
const METHODS_WITHOUT_IV = ["SAMPLE-AES-CTR", "SAMPLE-AES-CENC", "AES-256-GCM"];
const FINGERPRINT_BYTES = 8;
const EXTENSIONS = /\.(ts|aac|ac3|ec3|mp3|vtt|m4s|mp4)(?:[?#]|$)/i;

/** What the source has fetched for one segment. */
export interface Fetched {
  /** The segment's own bytes, absent for a gap. */
  readonly media: Buffer | undefined;
  readonly init: Buffer | undefined;
  /** The keys by their URIs. */
  readonly keys: ReadonlyMap<string, Buffer>;
}

export interface PackedBundle {
  readonly bundle: SegmentBundle;
  readonly bytes: Buffer;
}

export interface Packing {
  readonly track: Track;
  readonly playlist: MediaPlaylist;
  readonly segment: OriginSegment;
  /** How many segments in a row the source has carried before this one. */
  readonly carriedBefore?: number;
  /** Text that must not reach an edge, should the origin repeat it in a tag. */
  readonly secrets: readonly string[];
  /** Parts of the source URL's path that may be tokens. A URI that repeats one is not passed on. */
  readonly pathTokens: readonly string[];
}

export interface KeyResource extends Resource {
  readonly method: string;
  /** The key belongs to a DRM system, whose relative URI may be only an identifier, with nothing to fetch. */
  readonly isOptional: boolean;
}

/** The keys that the source fetches and edges serve. A DRM system's absolute URI is left to the player. */
export function keysToFetch({ keys, init }: OriginSegment): KeyResource[] {
  const byUri = new Map<string, KeyResource>();
  for (const key of [...keys, ...(init?.keys ?? [])]) {
    const uri = fetchedUri(key);
    const method = attributesOf(key).get("METHOD") ?? "";
    if (uri !== undefined) byUri.set(uri, { uri, range: undefined, method, isOptional: !isIdentity(key) });
  }
  return [...byUri.values()];
}

/** Bundles a segment with its keys, its initialisation section and its tags, so that an edge can begin at it. */
export function pack(packing: Packing, fetched: Fetched): PackedBundle {
  const { track, playlist, segment, carriedBefore = 0, secrets, pathTokens } = packing;
  const attached = new Map<string, Buffer>();
  const attach = (bytes: Buffer, extension: string): string => {
    const name = `${createHash("sha256").update(bytes).digest("hex").slice(0, 20)}.${extension}`;
    attached.set(name, bytes);
    return `segments/${name}`;
  };
  const keyTags = (keys: readonly PlaylistLine[]): string[] =>
    newest(keys.flatMap((key) => keyTag(key, segment.sequence, fetched, secrets, attach)));

  const { media = Buffer.alloc(0), init } = fetched;
  const isPlain = segment.keys.length === 0 && isTransportStream(media);
  const keys = keyTags(segment.keys);
  const mapKeys = init ? keyTags(segment.init?.keys ?? []) : [];
  const map = init ? `#EXT-X-MAP:URI="${attach(init, isTransportStream(init) ? "ts" : "mp4")}"` : "";
  const tokens = [...secrets, ...pathTokens];
  const dateRanges = portableDateRanges(dateRangesAt(playlist, segment), playlist.dateRanges, tokens);
  const bytes = attached.size > 0 ? Buffer.concat([...attached.values(), media]) : media;
  const dash = segment.placeInMpd?.(carriedBefore);
  const bundle = {
    size: bytes.length,
    durationMs: segment.durationMs,
    targetDurationMs: playlist.targetDurationMs,
    extension: isPlain ? "ts" : extensionOf(track, segment),
    gap: !fetched.media,
    isPlain,
    leads: track.leads,
    tags: newest([...withoutSecrets(segment.tags, secrets), ...dateTag(segment)]),
    dateRanges: newest(withoutSecrets(dateRanges, secrets)),
    keys,
    map,
    mapKeys,
    attachments: [...attached].map(([name, { length }]) => ({ name, size: length })),
    ladder: "",
    fingerprint: fingerprintOf(dash?.time ?? segment.sequence, bytes),
    dash,
  };
  return { bundle, bytes };
}

/** A short hash by which two sources know that they have the same bundle. */
export function fingerprintOf(sequence: number, bytes: Buffer): Buffer {
  return createHash("sha256").update(`${sequence}:`).update(bytes).digest().subarray(0, FINGERPRINT_BYTES);
}

export function withoutSecrets(lines: readonly string[], secrets: readonly string[]): string[] {
  return lines.filter((line) => !secrets.some((secret) => line.includes(secret)));
}

/** A key tag without the secrets in its URI. The tag itself must stay, or the segments would seem to be in the clear. */
function withoutToken(key: PlaylistLine, secrets: readonly string[]): string {
  const uri = attributesOf(key).get("URI") ?? "";
  if (withoutSecrets([uri], secrets).length > 0) return key.text;
  const [bare = "skd:withheld"] = withoutSecrets(uri.split("?", 1), secrets);
  return withUri(key, bare);
}

/** Whether the tag names the key itself, and not something for a DRM system. */
function isIdentity(key: PlaylistLine): boolean {
  return (attributesOf(key).get("KEYFORMAT") ?? "identity") === "identity";
}

/** Rewrites a key tag for the edges. An implicit IV is the origin's sequence number, so it is written out. */
function keyTag(
  key: PlaylistLine,
  sequence: number,
  { keys }: Fetched,
  secrets: readonly string[],
  attach: (key: Buffer, as: string) => string,
): string[] {
  const attributes = attributesOf(key);
  const [uri, method = ""] = [attributes.get("URI"), attributes.get("METHOD")];
  const isImplicit = !attributes.has("IV") && isIdentity(key) && !METHODS_WITHOUT_IV.includes(method);
  const iv = isImplicit ? `,IV=0x${sequence.toString(16).padStart(32, "0")}` : "";
  const bytes = uri === undefined ? undefined : keys.get(uri);
  if (bytes) return [withUri(key, attach(bytes, "key")) + iv];
  // A gap has no keys, and the URI of one that was to be fetched would lead to the origin.
  return fetchedUri(key) !== undefined && isIdentity(key) ? [] : [withoutToken(key, secrets) + iv];
}

function fetchedUri(key: PlaylistLine): string | undefined {
  const uri = attributesOf(key).get("URI");
  if (uri === undefined) return undefined;
  return (isIdentity(key) ? !/^(data|skd):/i.test(uri) : isRelative(uri)) ? uri : undefined;
}

/** A segment's date tag. Every segment gets one, because an edge's playlist may begin at any segment. */
function dateTag({ dateTag, dateMs }: OriginSegment): string[] {
  if (dateTag !== undefined) return [dateTag];
  const date = new Date(dateMs ?? NaN);
  return Number.isNaN(date.getTime()) ? [] : [`#EXT-X-PROGRAM-DATE-TIME:${date.toISOString()}`];
}

/** The date ranges in force at a segment. Origins put them anywhere in a playlist, and one may outlast any window. */
function dateRangesAt({ dateRanges, segments, firstSequence }: MediaPlaylist, segment: OriginSegment): PlaylistLine[] {
  const index = segment.sequence - firstSequence;
  const earlier = segments[index - 1]?.dateRanges ?? 0;
  const trailing = segments.at(-1)?.dateRanges ?? 0;
  const { dateMs = NaN, durationMs } = segment;
  const isInForce = (line: PlaylistLine, at: number): boolean => {
    if (at >= earlier && at < segment.dateRanges && index > 0) return true;
    const attributes = attributesOf(line);
    const startMs = Date.parse(attributes.get("START-DATE") ?? "");
    const seconds = Number(attributes.get("DURATION") ?? attributes.get("PLANNED-DURATION"));
    const endMs = Date.parse(attributes.get("END-DATE") ?? "") || startMs + 1000 * seconds;
    const isAnnounced =
      at < segment.dateRanges || (at >= trailing && !(startMs > dateMs + durationMs + DATE_RANGE_GRACE_MS));
    return isAnnounced && !(endMs + DATE_RANGE_GRACE_MS < dateMs);
  };
  return dateRanges.filter(isInForce);
}

/** The last lines that together fit into `MAX_TAG_BYTES`. */
function newest(lines: readonly string[]): string[] {
  let bytes = 0;
  return lines.slice(lines.findLastIndex((line) => (bytes += Buffer.byteLength(line) + 4) > MAX_TAG_BYTES) + 1);
}

function extensionOf({ kind }: Track, { uri, init }: OriginSegment): string {
  const written = EXTENSIONS.exec(uri)?.[1]?.toLowerCase();
  if (init) return written === "ts" || written === "vtt" ? written : "m4s";
  return written ?? (kind === "subtitles" ? "vtt" : "ts");
}

function isTransportStream(bytes: Buffer): boolean {
  return bytes.length % PACKET_BYTES === 0 && bytes[0] === SYNC_BYTE && bytes.at(-PACKET_BYTES) === SYNC_BYTE;
}
