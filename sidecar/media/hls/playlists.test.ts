import fc from "fast-check";
import { expect, test } from "vitest";
import { mediaPlaylist } from "../testing/origin.ts";
import { parsed } from "../testing/playlists.ts";
import { PlaylistCursor } from "./cursor.ts";
import { readLadder } from "./ladder.ts";
import { readMediaPlaylist } from "./media-playlist.ts";
import { PlaylistError, readLines } from "./tags.ts";

const linesOf = (text) => readLines(Buffer.from(text), new URL("https://cdn.example/a?key=K1"), new Map()).lines;
const read = (text) => readMediaPlaylist(linesOf(text));

const LADDER = `#EXTM3U
#EXT-X-VERSION:7
#EXT-X-CONTENT-STEERING:SERVER-URI="/steer"
#EXT-X-SESSION-KEY:METHOD=AES-128,URI="key"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="hi",NAME="English",LANGUAGE="en-GB",DEFAULT=YES,URI="en.m3u8?t=1,2"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="hi",NAME="Français",LANGUAGE="fr",URI="fr.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="lo",NAME="English",LANGUAGE="en",URI="en-lo.m3u8"
#EXT-X-MEDIA:TYPE=SUBTITLES,URI="subs.m3u8",GROUP-ID="s",NAME="English",LANGUAGE="en"
#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="cc",NAME="CC",INSTREAM-ID="CC1"
#EXT-X-STREAM-INF:BANDWIDTH=800000,CODECS="avc1.4d401e,mp4a.40.2",RESOLUTION=640x360,AUDIO="lo",CLOSED-CAPTIONS="cc"
360.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=3000000,RESOLUTION=1280x720,AUDIO="hi",SUBTITLES="s",CLOSED-CAPTIONS="cc"
720.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=3000000,RESOLUTION=1280x720,AUDIO="hi",SUBTITLES="s",CLOSED-CAPTIONS="cc"
https://spare.example/720.m3u8
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=90000,URI="frames.m3u8"
`;
const urisOf = (choice) => readLadder(linesOf(LADDER), choice).tracks.map(({ uri }) => uri);

test("a ladder keeps its variants and groups, and nothing in it leads back to the origin", () => {
  const { text, tracks } = readLadder(linesOf(LADDER), {});
  const [ours, theirs] = [parsed(text), parsed(LADDER)];
  expect(ours.playlists.map(({ attributes }) => attributes)).toEqual(
    theirs.playlists.slice(0, 2).map(({ attributes }) => attributes),
  );
  expect(ours.mediaGroups.AUDIO.hi["Français"]).toMatchObject({ language: "fr", uri: "live-5.m3u8" });
  expect(text.match(/[\w/.-]*(m3u8|steer|key)[^"\n]*/g).sort()).toEqual(
    tracks.map(({ number }) => `live-${number}.m3u8`),
  );
  expect(tracks.filter(({ leads }) => leads).map(({ uri }) => uri)).toEqual(["720.m3u8"]);
});

test("renditions are chosen by height, bandwidth and language, and a variant keeps some sound", () => {
  expect(urisOf({ heights: [720] })).toEqual(["720.m3u8", "en.m3u8?t=1,2", "fr.m3u8", "subs.m3u8"]);
  expect(urisOf({ maxBandwidthBps: 1e6, languages: ["fr"] })).toEqual(["360.m3u8", "en-lo.m3u8"]);
  expect(urisOf({ heights: [720], languages: ["EN"] })).toEqual(["720.m3u8", "en.m3u8?t=1,2", "subs.m3u8"]);
  expect(() => urisOf({ heights: [1080] })).toThrow(/no variant .* It has 360p at 800k, 720p at 3000k\.$/);
});

test("a ladder of too many playlists is refused, with the remedy", () => {
  const variants = Array.from({ length: 33 }, (_, index) => `#EXT-X-STREAM-INF:BANDWIDTH=${index}\n${index}.m3u8\n`);
  expect(() => readLadder(linesOf(`#EXTM3U\n${variants.join("")}`), {})).toThrow(/32 media .* spec.source.renditions/);
});

const utf32 = (text) => Buffer.from(new Uint32Array([...text].map((letter) => letter.codePointAt(0))).buffer);

test.each([
  ["with a byte-order mark", (text) => `\uFEFF${text}`],
  ["with CRLF", (text) => text.replaceAll("\n", "\r\n")],
  ["with CR", (text) => text.replaceAll("\n", "\r")],
  ["with stray spaces, blank lines and comments", (text) => `\n# made by hand\n${text.replaceAll("\n", " \t\n\n  ")}`],
  ["without its last line break", (text) => text.trimEnd()],
  ["in UTF-16", (text) => Buffer.from(`\uFEFF${text}`, "utf16le")],
  ["in UTF-16, big-endian and unmarked", (text) => Buffer.from(text, "utf16le").swap16()],
  ["in UTF-32", (text) => utf32(`\uFEFF${text}`)],
  ["in Windows-1252", (text) => Buffer.from(text, "latin1")],
])("a playlist saved %s reads the same", (_how, saved) => {
  const media = mediaPlaylist(
    [
      ["#EXT-X-CUE-OUT:30", "é.ts"],
      ["#EXT-X-BYTERANGE:5@1", "b.ts"],
    ],
    { isFinished: true },
  );
  expect(read(saved(media))).toEqual(read(media));
  expect(readLadder(linesOf(saved(LADDER)), {})).toEqual(readLadder(linesOf(LADDER), {}));
});

test("variables are filled in, and an origin's own parts and hints are not repeated", () => {
  const head = [
    '#EXT-X-DEFINE:NAME="at",VALUE="node"',
    '#EXT-X-DEFINE:QUERYPARAM="key"',
    "#EXT-X-PART-INF:PART-TARGET=1",
  ];
  const lines = ['#EXT-X-PART:DURATION=1,URI="p.ts"', '#EXT-X-BEACON:URI="b"', "#EXT-X-BITRATE:9", "{$at}/1.ts?{$key}"];
  expect(read(mediaPlaylist([lines], { head })).segments).toMatchObject([
    { uri: "node/1.ts?K1", tags: ["#EXT-X-BITRATE:9"] },
  ]);
});

test("a target duration that the segments exceed is raised", () => {
  expect(read("#EXTM3U\n#EXT-X-TARGETDURATION: 2\n#EXTINF:5.6\na.ts").targetDurationMs).toBe(6000);
});

test.each([
  ["", "is empty"],
  ["<!doctype html>", "is a web page"],
  [`${"# note \n".repeat(100)}x`, "does not begin with #EXTM3U"],
  [
    mediaPlaylist(Array(1000).fill("{$a}"), { head: [`#EXT-X-DEFINE:NAME="a",VALUE="${"a".repeat(9000)}"`] }),
    "too large",
  ],
  ['{"error":"expired"}', "does not begin with #EXTM3U"],
  ['#EXTM3U\n#EXTINF:-1 tvg-id="one",One\nhttp://tv.example/1', "list of channels"],
  [mediaPlaylist([["#EXT-X-BYTERANGE:lots", "a.ts"]]), "byte range"],
  [`${mediaPlaylist([])}a.ts`, "no EXTINF"],
  [mediaPlaylist([`${"a".repeat(20_000)}.ts`]), "more than 16384 characters"],
  [mediaPlaylist(["{$a}".repeat(4000)], { head: [`#EXT-X-DEFINE:NAME="a",VALUE="${"a".repeat(9000)}"`] }), "16384"],
])("a fault in a playlist is named (%#)", (text, fault) => {
  expect(() => read(text)).toThrow(fault);
});

test("a mangled playlist is read or refused, and never crashes the reader", () => {
  const lines = [
    ...LADDER.split("\n"),
    ...mediaPlaylist([['#EXT-X-MAP:URI="i",BYTERANGE="1@2"', "#EXT-X-BYTERANGE:5", "a"]]).split("\n"),
  ];
  const line = fc.tuple(fc.constantFrom(...lines), fc.nat(120), fc.string({ maxLength: 4 }));
  fc.assert(
    fc.property(fc.array(line, { maxLength: 20 }), (edits) => {
      const text = ["#EXTM3U", ...edits.map(([whole, at, noise]) => whole.slice(0, at) + noise)].join("\n");
      for (const reader of [read, () => readLadder(linesOf(text), {})]) {
        try {
          reader(text);
        } catch (error) {
          expect(error).toBeInstanceOf(PlaylistError);
        }
      }
    }),
    { seed: 1, numRuns: 500 },
  );
});

/** A live playlist from `first` to `last`, which forgets its count of discontinuities as ffmpeg's does. */
function windowOf(first, last, breakAt) {
  const numbers = Array.from({ length: last - first + 1 }, (_, index) => first + index);
  const lines = numbers.map((number) => [...(number === breakAt ? ["#EXT-X-DISCONTINUITY"] : []), `${number}.ts`]);
  return read(mediaPlaylist(lines, { first }));
}

function followed(first, ...later) {
  const cursor = new PlaylistCursor(first, [first], false);
  const taken = (playlist) => cursor.read(playlist)?.map((segment) => Object.values(cursor.pass(segment)).join("/"));
  return [first, ...later].map((playlist) => taken(playlist)?.join(" ") ?? "break");
}

test("the count of discontinuities holds when the tag slides out of the origin's window", () => {
  expect(followed(windowOf(0, 2), windowOf(2, 4, 3), windowOf(4, 6))).toEqual(["2/0", "3/1 4/1", "5/1 6/1"]);
});

test("an old copy from a cache is passed over, however old", () => {
  const copies = [windowOf(8, 11), windowOf(8, 11), windowOf(11, 14), windowOf(0, 3), windowOf(12, 15)];
  expect(followed(windowOf(10, 13), ...copies)).toEqual(["13/0", "", "", "14/0", "", "15/0"]);
});

test("numbers that jump back, by much or by little, or that run away, are a break", () => {
  expect(followed(windowOf(50, 55), windowOf(0, 0), windowOf(0, 0))).toEqual(["55/0", "", "break"]);
  expect(followed(windowOf(0, 4), windowOf(0, 0), windowOf(0, 1))).toEqual(["4/0", "", "break"]);
  expect(followed(windowOf(0, 4), windowOf(6, 9))).toEqual(["4/0", "break"]);
});

test("tracks begin with the same count although an old tag has left only one of their windows", () => {
  const playlists = [windowOf(20, 23, 19), windowOf(19, 23, 19)];
  expect(playlists.map((playlist) => new PlaylistCursor(playlist, playlists, false).next.discontinuities)).toEqual([
    0, 0,
  ]);
});

test("a live segment that claims to last an hour is taken to be like the others", () => {
  const text = mediaPlaylist(["0.ts", "1.ts", "2.ts"], { seconds: 2 })
    .replace("2,\n1.ts", "3600,\n1.ts")
    .replace("ION:2", "ION:3600");
  expect([read(text).targetDurationMs, read(text).segments[1].durationMs]).toEqual([2000, 2000]);
  expect(read(`${text}#EXT-X-ENDLIST`).segments[1].durationMs).toBe(3_600_000);
});

test("variants begin at the same segment although one is ahead", () => {
  const playlists = [windowOf(5, 9), windowOf(6, 10), windowOf(900, 903)];
  expect(playlists.map((playlist) => new PlaylistCursor(playlist, playlists, false).next.segment)).toEqual([9, 9, 903]);
});
