/** Renders the multivariant playlist of a single stream (RFC 8216bis, 4.4.6). */
import { trackPlaylistName } from "./ladder.ts";

const CAPTIONS_GROUP = "captions";

export interface Rates {
  readonly peakBps: number;
  readonly averageBps: number;
}

export interface DeclaredPicture {
  readonly codec: string | undefined;
  readonly resolution: string | undefined;
  readonly frameRate: number | undefined;
  readonly range: string | undefined;
  /** The channels of CEA-608 in the video. They are absent if the video could not be searched. */
  readonly captions: readonly string[] | undefined;
  /** The rates of the I-frame playlist, if there is one. */
  readonly iframes: Rates | undefined;
}

/** A sound that has a media playlist of its own. */
export interface AudioRendition {
  readonly track: number;
  readonly codec: string;
  readonly channels: number;
  /** The language as a PMT spells it, in three letters of ISO 639-2. */
  readonly language: string | undefined;
  readonly describesPicture: boolean;
}

export interface DeclaredStream extends Rates {
  readonly track: number;
  readonly picture: DeclaredPicture | undefined;
  /** The codec of the sound that the track's own segments hold, if any. */
  readonly soundCodec: string | undefined;
  readonly renditions: readonly AudioRendition[];
  /** Whether each segment can be decoded without those before it. */
  readonly isIndependent: boolean;
}

type Attributes = Record<string, string | number | false | undefined>;

export function iframePlaylistName(track: number): string {
  return `iframes-${track}.m3u8`;
}

export function renderMultivariant(stream: DeclaredStream): string {
  const { track, picture, renditions } = stream;
  const { captions, iframes } = picture ?? {};
  const groups = audioGroups(renditions);
  const variants = groups.length > 0 ? groups : [undefined];
  const video = { RESOLUTION: picture?.resolution, "VIDEO-RANGE": picture?.range };
  const variantLines = variants.flatMap((group) => {
    const codecs = [picture?.codec, stream.soundCodec, ...(group?.members ?? []).map(({ codec }) => codec)];
    // A list without the picture's codec would tell players that there is no picture.
    const listed = picture && !picture.codec ? "" : [...new Set(codecs)].filter(Boolean).join();
    const attributes = {
      ...rateAttributes(stream),
      CODECS: listed !== "" && `"${listed}"`,
      ...video,
      "FRAME-RATE": picture?.frameRate?.toFixed(3),
      AUDIO: group && `"${group.id}"`,
      "CLOSED-CAPTIONS": captions && (captions.length > 0 ? `"${CAPTIONS_GROUP}"` : "NONE"),
    };
    return [tag("STREAM-INF", attributes), trackPlaylistName(track)];
  });
  const iframeAttributes = iframes && {
    ...rateAttributes(iframes),
    CODECS: `"${picture?.codec}"`,
    ...video,
    URI: `"${iframePlaylistName(track)}"`,
  };
  return [
    "#EXTM3U",
    ...(stream.isIndependent ? ["#EXT-X-INDEPENDENT-SEGMENTS"] : []),
    ...groups.flatMap(({ id, members }) => audioLines(id, members)),
    ...(captions ?? []).map(captionLine),
    ...variantLines,
    ...(iframeAttributes ? [tag("I-FRAME-STREAM-INF", iframeAttributes)] : []),
    "",
  ].join("\n");
}

/** A player refuses a variant if it lacks one of its codecs. Beside Dolby's, the sounds in AAC therefore get their own. */
function audioGroups(all: readonly AudioRendition[]): { id: string; members: readonly AudioRendition[] }[] {
  const aac = all.filter(({ codec }) => codec.startsWith("mp4a"));
  return [
    ...(aac.length > 0 && aac.length < all.length ? [{ id: "aac", members: aac }] : []),
    ...(all.length > 0 ? [{ id: "audio", members: all }] : []),
  ];
}

function audioLines(group: string, members: readonly AudioRendition[]): string[] {
  const usual = members.find(({ describesPicture }) => !describesPicture) ?? members[0];
  const names = members.map(nameOf);
  return members.map((member, index) => {
    const earlier = names.slice(0, index).filter((name) => name === names[index]).length;
    return tag("MEDIA", {
      TYPE: "AUDIO",
      "GROUP-ID": `"${group}"`,
      NAME: `"${names[index]}${earlier > 0 ? ` ${earlier + 1}` : ""}"`,
      LANGUAGE: `"${languageOf(member)}"`,
      DEFAULT: member === usual ? "YES" : "NO",
      AUTOSELECT: earlier === 0 || member.describesPicture ? "YES" : "NO",
      CHARACTERISTICS: member.describesPicture && '"public.accessibility.describes-video"',
      CHANNELS: `"${member.channels}"`,
      URI: `"${trackPlaylistName(member.track)}"`,
    });
  });
}

/** The language as RFC 5646 spells it, which has two letters wherever ISO 639-1 does. */
function languageOf({ language = "und" }: AudioRendition): string {
  return Intl.getCanonicalLocales(language)[0] ?? language;
}

/** The name that viewers choose by, which is the language's own. */
function nameOf(rendition: AudioRendition): string {
  const language = languageOf(rendition);
  const names = new Intl.DisplayNames([language, "en"], { type: "language" });
  const name = language === "und" ? "Audio" : (names.of(language) ?? language);
  return rendition.describesPicture ? `${name} (audio description)` : name;
}

/** Declares a channel of captions. CEA-608 does not say in which language they are. */
function captionLine(channel: string, index: number): string {
  return tag("MEDIA", {
    TYPE: "CLOSED-CAPTIONS",
    "GROUP-ID": `"${CAPTIONS_GROUP}"`,
    NAME: `"${channel}"`,
    LANGUAGE: '"und"',
    AUTOSELECT: index === 0 ? "YES" : "NO",
    "INSTREAM-ID": `"${channel}"`,
  });
}

function rateAttributes({ peakBps, averageBps }: Rates): Attributes {
  return { BANDWIDTH: roundedUp(Math.max(peakBps, averageBps)), "AVERAGE-BANDWIDTH": roundedUp(averageBps) };
}

/** Rounds up to two significant digits, so that the text seldom changes. */
function roundedUp(bps: number): number {
  const unit = 10 ** Math.max(0, String(Math.ceil(bps)).length - 2);
  return unit * Math.max(1, Math.ceil(bps / unit));
}

function tag(name: string, attributes: Attributes): string {
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined && value !== false);
  return `#EXT-X-${name}:${given.map(([key, value]) => `${key}=${value}`).join()}`;
}
