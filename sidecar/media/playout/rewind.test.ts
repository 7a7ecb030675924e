import HLS from "hls-parser";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { breachesIn, PlaylistHistory } from "../testing/playlist-rules.ts";
import { parsed as strictlyParsed } from "../testing/playlists.ts";
import { RewindIndex } from "./rewind-index.ts";
import { RewindPlaylists } from "./rewind-playlists.ts";
import { rewinding } from "./rewind-server.ts";
import { SegmentCache } from "./segment-cache.ts";

const NO_LINES = { tags: [], dateRanges: [], keys: [], map: "", mapKeys: [] };
const WHOLE = { track: 0, hasParts: false, isDelta: false, hasEnded: false };

/** A segment of 2 s, which began when its number says. */
function entry(segment, { epoch = 1, ...rest } = {}) {
  const files = [{ name: `${epoch}-${segment}.ts`, size: 1000, digest: "" }];
  const times = { beganAtMs: 2000 * segment, durationMs: 2000, targetDurationMs: 2000 };
  return { track: 0, epoch, segment, discontinuities: 0, files, ...times, ...NO_LINES, ...rest };
}

const run = (first, last, rest) => Array.from({ length: last - first + 1 }, (_, index) => entry(first + index, rest));

function edgeWith(entries, windowMs = 3_600_000) {
  const index = Object.assign(new RewindIndex(), { windowMs });
  for (const one of entries) index.add(one);
  const playlists = new RewindPlaylists(new SegmentCache(), index);
  return { index, playlists, text: (form) => String(playlists.get({ ...WHOLE, ...form }).plain) };
}

/** Unlike the standard, hls-parser wants blocking reloads wherever there are delta updates. */
const asBlocking = (text) => text.replace("CAN-SKIP", "CAN-BLOCK-RELOAD=YES,CAN-SKIP");
const parsed = (text) => strictlyParsed(text.replace(/#EXT-X-SERVER-CONTROL.*\n/, ""));
const urisIn = (text) => parsed(text).segments.map(({ uri }) => uri.replace("segments/", ""));

test("the window slides by the rules of a live playlist, and a segment is kept for a minute after it has left", () => {
  const { index, text } = edgeWith([], 20_000);
  const history = new PlaylistHistory();
  for (const one of [...run(1, 30), ...run(31, 60, { epoch: 2, discontinuities: 1 })]) {
    index.add(one);
    index.prune();
    expect(history.read(text())).toEqual([]);
  }
  expect(urisIn(text())).toEqual(run(51, 60, { epoch: 2 }).map(({ files }) => files[0].name));
  expect([index.find("1-21.ts") !== undefined, index.find("1-20.ts"), index.add(entry(20))]).toEqual([
    true,
    undefined,
    false,
  ]);
  expect([index.spanMs, index.fileBytes]).toEqual([20_000, 40_000]);
});

test("edges list the same, in whatever order they learned of the segments", () => {
  // The second source made two segments before an edge told it to number on.
  const all = [
    ...run(1, 9),
    ...run(1, 2, { epoch: 2, beganAtMs: 20_000 }),
    ...run(10, 14, { epoch: 2, discontinuities: 1 }),
  ];
  const text = edgeWith(all).text();
  expect(edgeWith(all.toReversed()).text()).toBe(text);
  expect(urisIn(text).join(" ")).toMatch(/^1-1.ts 1-2.ts .* 1-9.ts 2-10.ts .* 2-14.ts$/);
  expect(parsed(text).discontinuityStarts).toEqual([9]);
  const after = (segment) =>
    edgeWith(all)
      .index.after(entry(segment), 2)
      .map(({ files }) => files[0].name);
  expect([after(1), after(8)]).toEqual([
    ["1-2.ts", "1-3.ts"],
    ["1-9.ts", "2-10.ts"],
  ]);
});

test("a source that numbers from 1 again begins a new window", () => {
  expect(urisIn(edgeWith([...run(1, 9), ...run(3, 4, { epoch: 2 })]).text())).toEqual(["2-3.ts", "2-4.ts"]);
});

test("segments that nobody has are gaps, but a jump in the numbers is not", () => {
  const text = edgeWith([...run(1, 3), ...run(104, 106, { discontinuities: 2 })]).text();
  expect([breachesIn(text), text.match(/#EXT-X-GAP/g).length, urisIn(text).length]).toEqual([[], 100, 106]);
  expect(text.match(/#EXT-X-DISCONTINUITY\n/g)).toHaveLength(2);
  expect(urisIn(edgeWith([...run(1, 3), entry(2 ** 40, { beganAtMs: 8000 })]).text())).toHaveLength(1);
});

test("MPEG-TS does not follow fMP4, which may follow it", () => {
  const map = '#EXT-X-MAP:URI="segments/a.mp4"';
  expect(urisIn(edgeWith([...run(1, 3, { map }), ...run(4, 5, { discontinuities: 1 })]).text())).toHaveLength(2);
  expect(urisIn(edgeWith([...run(1, 3), ...run(4, 5, { map, discontinuities: 1 })]).text())).toHaveLength(5);
});

test("a delta update of six hours is the end of the playlist, with its key, its map and every date range", async () => {
  const lines = (segment) => ({
    tags: [`#EXT-X-PROGRAM-DATE-TIME:${new Date(2000 * segment).toISOString()}`],
    keys: [`#EXT-X-KEY:METHOD=AES-128,URI="segments/${Math.floor(segment / 1000)}.key",IV=0x${"1".repeat(32)}`],
    map: '#EXT-X-MAP:URI="segments/a.mp4"',
    dateRanges: segment === 7 ? ['#EXT-X-DATERANGE:ID="ad",START-DATE="1970-01-01T00:00:14Z"'] : [],
  });
  const entries = Array.from({ length: 10_800 }, (_, index) => entry(index + 1, lines(index + 1)));
  const { playlists, text, index } = edgeWith(entries, 6 * 3_600_000);
  const [whole, delta] = [text(), text({ isDelta: true })];
  expect(whole.match(/#EXTINF/g)).toHaveLength(10_800);
  const { version, skip, mediaSequenceBase, segments } = HLS.parse(asBlocking(delta));
  expect([version, mediaSequenceBase, skip + segments.length, 2 * segments.length]).toEqual([9, 1, 10_800, 24]);
  expect(whole).toContain("CAN-SKIP-UNTIL=24\n");
  expect(delta).toMatch(/SKIPPED-SEGMENTS=\d+\n.*ID="ad".*\n#EXT-X-MAP.*\n#EXT-X-KEY.*\/10\.key/);
  expect(whole.endsWith(delta.slice(delta.indexOf("#EXT-X-PROGRAM-DATE-TIME")))).toBe(true);

  const rendered = playlists.get(WHOLE);
  expect(String(gunzipSync(await rendered.gzipped())) === whole).toBe(true);
  expect(playlists.get(WHOLE) === rendered).toBe(true);
  index.add(entry(10_801, lines(10_801)));
  expect(playlists.get(WHOLE) === rendered).toBe(false);
  expect(text({ hasEnded: true }).slice(-30)).toMatch(/10801\.ts\n#EXT-X-ENDLIST\n$/);
  expect(text({ hasEnded: true, isDelta: true }).includes("#EXT-X-SKIP")).toBe(false);
});

test("a pod is sent only the segments that it lacks", () => {
  const full = edgeWith([...run(1, 20), ...run(1, 3, { track: 1 })]).index;
  const partial = edgeWith([...run(1, 5), ...run(8, 20), entry(2, { track: 1 })]).index;
  expect(full.beyond(partial.runs()).map(({ track, segment }) => `${track}/${segment}`)).toEqual([
    "0/6",
    "0/7",
    "1/1",
    "1/3",
  ]);
  expect([partial.hasPredecessor(entry(8)), partial.hasPredecessor(entry(9))]).toEqual([false, true]);
});

test("the index refuses a name that would leave the folder, and drops its oldest when it is too large", () => {
  const { index } = edgeWith(run(1, 100, { tags: ["x".repeat(2 ** 20)] }));
  expect(index.add(entry(101, { files: [{ name: "../a", size: 1, digest: "" }] }))).toBe(false);
  index.prune();
  expect(index.runs()).toMatchObject([{ first: 38, last: 100 }]);
});

test("a ladder's variants and renditions all lead to the whole window", () => {
  const ladder = '#EXT-X-MEDIA:NAME="live-1.m3u8",URI="live-2.m3u8"\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlive-1.m3u8\n';
  expect(rewinding(`${ladder}#EXT-X-I-FRAME-STREAM-INF:URI="iframes-1.m3u8"\n`)).toBe(
    ladder.replace("live-2", "rewind-2").replace("\nlive-1", "\nrewind-1"),
  );
});
