import { Parser } from "m3u8-parser";
import { expect, test } from "vitest";
import { Muxer, Packaged } from "../testing/streams.ts";
import { renderPlaylist } from "./playlist.ts";
import { segmentName, Segments } from "./segments.ts";

const blocksOf = (durationMs, options) => new Packaged().feed(new Muxer().clip(durationMs, options)).blocks;

function edgeWith(blocks, segments = new Segments()) {
  for (const block of blocks) segments.play(block);
  return segments;
}

function playlistOf(segments) {
  const parser = new Parser();
  parser.push(renderPlaylist(segments.listed(), segments.targetDurationMs));
  parser.end();
  return parser.manifest;
}

test("the segments in a row are the input", () => {
  const clip = new Muxer().clip(5200);
  const listed = edgeWith(new Packaged().feed(clip).blocks).listed();
  expect(Buffer.concat(listed.map((segment) => segment.bytes)).equals(Buffer.concat(clip.slice(0, 125)))).toBe(true);
});

test("edges that joined at different times serve the same playlist and bytes", () => {
  const blocks = blocksOf(30_000, { tablesOnKey: false });
  const [early, late] = [edgeWith(blocks), edgeWith(blocks.slice(107))];
  expect(playlistOf(late)).toEqual(playlistOf(early));
  expect(playlistOf(early)).toMatchObject({ targetDuration: 2, mediaSequence: 18 });
  expect(late.listed()).toEqual(early.listed());
});

test("a segment can be fetched for a while after it leaves the playlist, and is then freed", () => {
  const segments = edgeWith(blocksOf(40_200));
  expect(segments.listed()[0].segment).toBe(29);
  expect(segments.find("1-16.ts")).toBeDefined();
  expect(segments.find("1-10.ts")).toBeUndefined();
});

test("a lost block hides no boundary, and a lost segment leaves a gap with its number", () => {
  const blocks = blocksOf(6200).filter((block) => block.segment !== 4 && !(block.segment === 2 && block.segmentStart));
  const listed = edgeWith(blocks).listed();
  expect(listed.map(({ segment, bytes }) => [segment, bytes !== undefined])).toEqual(
    [1, 2, 3, 4, 5, 6].map((n) => [n, n !== 4]),
  );
  expect(renderPlaylist(listed, 2000)).toMatch(/#EXT-X-GAP\n#EXTINF:2,\nsegments\/1-4\.ts/);
});

test("a new epoch numbers on after a discontinuity, whose count outlives its tag", () => {
  const segments = edgeWith(blocksOf(5500));
  const muxer = new Muxer();
  const restarted = new Packaged({ epoch: 2 }).feed(muxer.clip(1000));
  restarted.packager.follow(segments.last);
  edgeWith(restarted.feed(muxer.clip(3200, { startMs: 1000 })).blocks.splice(0), segments);
  expect(segments.listed().map(segmentName).slice(4, 7)).toEqual(["1-5.ts", "2-6.ts", "2-7.ts"]);
  expect(playlistOf(segments).discontinuityStarts).toEqual([5]);

  edgeWith(restarted.feed(muxer.clip(20_000, { startMs: 4200 })).blocks, segments);
  expect(playlistOf(segments)).toMatchObject({ discontinuityStarts: [], discontinuitySequence: 1 });
});

test("a segment with a lost block is marked, so that no cache passes it on", () => {
  const blocks = blocksOf(3200);
  const lost = blocks.findIndex((block) => block.segment === 2) + 3;
  const segments = edgeWith(blocks.slice(0, lost));
  segments.lose();
  expect(
    edgeWith(blocks.slice(lost + 1), segments)
      .listed()
      .map(({ isWhole }) => isWhole),
  ).toEqual([true, false, true]);
});
