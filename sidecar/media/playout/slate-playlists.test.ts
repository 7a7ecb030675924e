import { expect, test } from "vitest";
import { SegmentCache } from "./segment-cache.ts";
import { blocksOf } from "../testing/cached-hls.ts";
import { PlaylistHistory } from "../testing/playlist-rules.ts";
import { SAMPLE } from "../testing/streams.ts";
import { shapeOf, SlatePlaylists } from "./slate-playlists.ts";

const CLIP = blocksOf(SAMPLE, 10_000);
const SLATE = blocksOf(SAMPLE, 10_000, { epoch: 7, wholeSegments: true });
const LADDER = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlive-1.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=2\nlive-2.m3u8\n";

/** The blocks of an HLS origin's variants, a segment of 6 s in each. */
const round = (segment, map = "") =>
  [1, 2].map((track) => {
    const lines = { tags: [], dateRanges: [], keys: [], map, mapKeys: [], attachments: [] };
    const bundle = { ...lines, size: 1, durationMs: 6000, targetDurationMs: 6000, extension: "ts", ladder: LADDER };
    const chunk = { track, offset: 0, bundle };
    return { epoch: 1, segment, discontinuities: 0, timestampMs: segment * 6000, payload: Buffer.of(0), chunk };
  });

/** Plays an outage, and returns what one player of a track was given: "live" or "slate" for each run of segments. */
function outage(track, before, after, live = new SegmentCache()) {
  const history = new PlaylistHistory();
  const uris = new Set();
  const read = (playlists) => {
    if (playlists.state(track, 0) !== "live") return;
    const text = playlists.playlist(track);
    expect(history.read(text)).toEqual([]);
    for (const [uri, name] of text.matchAll(/^segments\/(.*)/gm)) {
      if (!uris.has(uri)) expect(playlists.find(name) ?? live.find(name)).toHaveProperty("bytes");
      uris.add(uri);
    }
  };
  for (const block of before) if (live.play(block, 3000, block.timestampMs)) read(live);
  const playlists = new SlatePlaylists(live, shapeOf(live, 0), true, 0);
  playlists.beginSlate(() => 0);
  for (const block of SLATE) if (playlists.playSlate(block)) read(playlists);
  playlists.endSlate();
  for (const block of after) {
    if (!live.play(block, 3000, block.timestampMs)) continue;
    playlists.followLive(0);
    read(playlists);
  }
  const kinds = [...uris].map((uri) => (uri.includes("slate") ? "slate" : "live"));
  expect(playlists.window(track).last.discontinuities).toBe(2);
  return kinds.filter((kind, index) => kind !== kinds[index - 1]);
}

test.each([0.3, 0.45, 0.5])(
  "a stream that is cut at %d of its length goes to the slate and back in one playlist",
  (at) => {
    const cut = Math.floor(CLIP.length * at);
    expect(outage(0, CLIP.slice(0, cut), CLIP.slice(cut + 20))).toEqual(["live", "slate", "live"]);
  },
);

test("each variant of a ladder lists the slate, however far the source has got meanwhile", () => {
  for (const track of [1, 2]) {
    const live = new SegmentCache();
    const [before, after] = [
      [1, 2, 3],
      [900, 901],
    ].map((numbers) => numbers.flatMap((number) => round(number)));
    expect(outage(track, before, after, live)).toEqual(["live", "slate", "live"]);
    expect(live.window(track).last).toMatchObject({ segment: 901, discontinuities: 0 });
  }
});

test("variants in fMP4 cannot list a slate, so new players get a playlist of its own", () => {
  const live = new SegmentCache();
  for (const block of round(1, '#EXT-X-MAP:URI="init.mp4"')) live.play(block, 3000, block.timestampMs);
  expect(shapeOf(live, 0)).toEqual({ ladder: "", targetDurationMs: 6000 });
});
