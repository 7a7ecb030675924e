import { expect, test } from "vitest";
import { pidOf } from "../mpegts/packet.ts";
import { parsed, Reloads } from "../testing/playlists.ts";
import { Muxer, Packaged, PIDS, split } from "../testing/streams.ts";
import { SegmentCache } from "./segment-cache.ts";

const blocksOf = (durationMs, options, settings) =>
  new Packaged(settings).feed(new Muxer().clip(durationMs, options)).blocks;

/** Each playlist on the way is checked against those before it. */
function edgeWith(blocks, edge = Object.assign(new SegmentCache(), { reloads: new Reloads() })) {
  for (const block of blocks) {
    const hasChanged = edge.play(block, 3000, block.timestampMs);
    if (hasChanged && edge.state(0, block.timestampMs) === "live") edge.reloads.read(edge.playlist(0));
  }
  return edge;
}

const playlistOf = (edge) => parsed(edge.playlist(0));
const fileOf = (edge, { uri }) => edge.find(uri.replace("segments/", ""));
const joined = (edge, listed) => Buffer.concat(listed.map((one) => fileOf(edge, one).bytes));

test("the segments in a row are the input, and a segment's parts in a row are the segment", () => {
  const clip = new Muxer().clip(5700);
  const edge = edgeWith(new Packaged().feed(clip).blocks);
  const { segments } = playlistOf(edge);
  expect(joined(edge, segments).equals(Buffer.concat(clip.slice(0, 125)))).toBe(true);
  expect(segments.at(-1).parts).toMatchObject([
    { duration: 0.32, independent: true },
    { duration: 0.32 },
    { duration: 0.36 },
  ]);
  expect(joined(edge, segments.at(-1).parts).equals(joined(edge, segments.slice(-1)))).toBe(true);
});

test("a part is listed before its segment is over, and the next is announced", () => {
  const edge = edgeWith(blocksOf(2560));
  const { preloadSegment, serverControl, partInf } = playlistOf(edge);
  expect([serverControl.canBlockReload, serverControl.partHoldBack >= 3 * partInf.partTarget]).toEqual([true, true]);
  expect(preloadSegment).toMatchObject({
    parts: [{ uri: "segments/1-3.0.ts" }],
    preloadHints: [{ uri: "segments/1-3.1.ts" }],
  });
  expect(["1-3.1.ts", "1-3.2.ts", "1-3.ts"].map((name) => edge.find(name))).toEqual(["coming", undefined, undefined]);
  expect(edge.find("1-3.0.ts").bytes.length).toBeGreaterThan(15_000);
});

test("without low latency a playlist has no parts", () => {
  expect(edgeWith(blocksOf(5000)).playlist(0)).toMatch(/SERVER-CONTROL[^]*PART/);
  expect(edgeWith(blocksOf(5000, {}, { wholeSegments: true })).playlist(0)).not.toMatch(/PART|SERVER-CONTROL/);
});

test("parts have the wanted duration, and an edit of that takes effect in the next playlist", () => {
  const packaged = new Packaged({ partDurationMs: 200 });
  const partTargetAfter = (clip) => playlistOf(edgeWith(packaged.feed(clip).blocks.splice(0))).partInf.partTarget;
  const targets = [110, undefined, 200].flatMap((partDurationMs) => {
    const clip = new Muxer().clip(6400);
    const before = partTargetAfter(clip.slice(0, 80));
    packaged.packager.configure({ targetDurationMs: 2000, partDurationMs }, 500e3, 4);
    const after = partTargetAfter(clip.slice(80));
    packaged.wait(20_000);
    return [before, after];
  });
  // Whole frames of 40 ms cannot make a part of 110 ms.
  expect(targets).toEqual([0.2, 0.2, 0.12, 0.12, 0.36, 0.36]);
});

test("edges that joined at different times serve the same playlist and bytes", () => {
  const blocks = blocksOf(30_000, { tablesOnKey: false });
  const [early, late] = [edgeWith(blocks), edgeWith(blocks.slice(107))];
  expect(late.playlist(0)).toBe(early.playlist(0));
  expect(playlistOf(early)).toMatchObject({ targetDuration: 2, mediaSequence: 18 });
  expect(joined(late, playlistOf(late).segments).equals(joined(early, playlistOf(early).segments))).toBe(true);
});

test("a segment can be fetched for a while after it leaves the playlist, and is then freed", () => {
  const edge = edgeWith(blocksOf(40_200));
  expect(playlistOf(edge).mediaSequence).toBe(29);
  expect(edge.find("1-16.ts")).toBeDefined();
  expect(edge.find("1-10.ts")).toBeUndefined();
});

test("a lost block hides no boundary, and a lost segment leaves a gap with its number", () => {
  const blocks = blocksOf(6700).filter((block) => block.segment !== 4 && !(block.segment === 2 && block.segmentStart));
  const edge = edgeWith(blocks);
  expect(playlistOf(edge).segments.map((one) => fileOf(edge, one) !== undefined)).toEqual([
    true,
    true,
    true,
    false,
    true,
    true,
  ]);
  expect(edge.playlist(0)).toMatch(/#EXT-X-GAP\n#EXTINF:1(\.0\d+)?,\nsegments\/1-4\.ts/);
});

test("a lost part is a gap, and the others keep their names", () => {
  const blocks = blocksOf(4700, { gopMs: 2000 });
  const edge = edgeWith(blocks.filter(({ segment, part }) => segment !== 2 || part !== 1));
  expect(playlistOf(edge).segments[1].parts.map(({ gap }) => gap === true)).toEqual([
    false,
    true,
    ...Array(4).fill(false),
  ]);
  expect(edge.find("1-2.2.ts").bytes).toEqual(edgeWith(blocks).find("1-2.2.ts").bytes);
});

test("a new epoch numbers on after a discontinuity, keeps what was listed, and the count outlives the tag", () => {
  const edge = edgeWith(blocksOf(5560, {}, { targetDurationMs: 0 }));
  const muxer = new Muxer();
  const restarted = new Packaged({ epoch: 2, targetDurationMs: 0 }).feed(muxer.clip(400, { gopMs: 5000 }));
  for (const position of edge.positions) restarted.packager.follow(position, restarted.nowMs);
  edgeWith(restarted.feed(muxer.clip(3200, { startMs: 400, gopMs: 5000 }).slice(1)).blocks.splice(0), edge);
  edgeWith(restarted.feed(muxer.clip(2200, { startMs: 3600 })).blocks.splice(0), edge);
  const { segments, discontinuityStarts } = playlistOf(edge);
  expect(segments.slice(4, 6).map(({ uri }) => uri.slice(9))).toEqual(["1-5.ts", "1-6.ts"]);
  expect([segments[5].duration, fileOf(edge, segments[5]).isWhole]).toEqual([0.32, false]);
  expect(segments[discontinuityStarts[0]].uri).toMatch(/^segments\/2-/);

  edgeWith(restarted.feed(muxer.clip(20_000, { startMs: 5800 })).blocks, edge);
  expect(playlistOf(edge)).toMatchObject({ discontinuityStarts: [], discontinuitySequence: 1 });
});

test.each([5000, 5200, 5700])("a source that dies after %i ms breaks nothing that a player was told", (durationMs) => {
  const edge = edgeWith(blocksOf(durationMs));
  const restarted = new Packaged({ epoch: 2 });
  for (const position of edge.positions) restarted.packager.follow(position, restarted.nowMs);
  for (const block of restarted.feed(new Muxer().clip(2600)).blocks)
    expect(edgeWith([block], edge).playlist(0)).toContain("PART-INF");
  expect(edge.reloads.all.map(({ timeline }) => timeline).join("")).toMatch(/^0{4,6}11$/);
});

test("a source that has not heard from an edge cannot turn its playlist back", () => {
  const edge = edgeWith(blocksOf(5200));
  const { mediaSequence, segments } = playlistOf(edgeWith(blocksOf(9000, {}, { epoch: 2 }), edge));
  expect([mediaSequence, segments.map(({ uri }) => uri.slice(9, 12)).join()]).toEqual([1, "1-1,1-2,1-3,1-4,1-5"]);
});

test("a playlist that has stopped is stale, and what it held is not shown when the stream is back", () => {
  const muxer = new Muxer();
  const source = new Packaged().feed(muxer.clip(5000)).wait(60_000);
  const edge = edgeWith(source.blocks.splice(0));
  expect([10_000, 20_000].map((nowMs) => edge.state(0, nowMs))).toEqual(["live", "stale"]);
  edgeWith(source.feed(muxer.clip(2200)).blocks, edge);
  expect(edge.state(0, source.nowMs)).toBe("live");
  expect(playlistOf(edge)).toMatchObject({ mediaSequence: 6, discontinuitySequence: 0, discontinuityStarts: [0] });
});

test("a segment with a lost block is marked, so that no cache passes it on", () => {
  const blocks = blocksOf(3700);
  const lost = blocks.findIndex((block) => block.segment === 2) + 3;
  const edge = edgeWith(blocks.slice(0, lost));
  edge.lose();
  edgeWith(blocks.slice(lost + 1), edge);
  expect(playlistOf(edge).segments.map((one) => fileOf(edge, one).isWhole)).toEqual([true, false, true]);
});

test("through 30 s without a keyframe, blocks leave at once and segments and parts go on", () => {
  const source = new Packaged({ targetDurationMs: 0 });
  const muxer = new Muxer();
  const clip = [...muxer.clip(2000), ...muxer.clip(30_600, { startMs: 2000, gopMs: 30_000 })];
  const size = (chunks) => chunks.reduce((sum, { length }) => sum + length, 0);
  const sentBytes = () => size(source.blocks.map(({ payload }) => payload));
  for (const [index, frame] of clip.entries()) {
    source.feed([frame]);
    expect(sentBytes()).toBeGreaterThanOrEqual(size(clip.slice(0, Math.max(0, index - 1))));
  }
  const edge = edgeWith(source.blocks);
  expect(edge.reloads.all.reduce((sum, { duration }) => sum + duration, 0)).toBeCloseTo(32);
  expect(edge.window(0).bytes).toBeLessThan(0.9 * sentBytes());
});

test("uneven keyframes never break the target duration", () => {
  const muxer = new Muxer();
  let startMs = 0;
  const clip = [400, 1000, 7000, 200, 2480, 2520, 11_000, 40, 3000].flatMap((gopMs) =>
    muxer.clip(gopMs, { gopMs, startMs: (startMs += gopMs) - gopMs }),
  );
  const { reloads } = edgeWith(new Packaged({ targetDurationMs: 0 }).feed(clip).wait(4000).blocks);
  expect(reloads.latest.targetDuration).toBe(2);
  expect(reloads.all.reduce((sum, { duration }) => sum + duration, 0)).toBeCloseTo(startMs / 1000, 1);
});

test.each([1, 5, 15, 24, 25, 30, 50, 60])("parts meet their target, with no sliver, at %s frames a second", (rate) => {
  const muxer = new Muxer();
  const frames = Array.from({ length: 14 * rate }, (_, index) =>
    Buffer.concat([muxer.tables(), muxer.video(Math.round((index * 1000) / rate), index % (2 * rate) === 0, 200)]),
  );
  const { segments, partInf } = playlistOf(edgeWith(new Packaged().feed(frames, 1000 / rate).blocks));
  const durations = segments.at(-1).parts.map(({ duration }) => duration);
  expect(durations.reduce((a, b) => a + b)).toBeCloseTo(2, 2);
  expect(Math.min(...durations)).toBeGreaterThanOrEqual(0.85 * partInf.partTarget);
});

test.each([
  ["a PAT that lists the network table first", { listedFirst: [0] }, {}],
  ["a PAT that lists a dead programme first", { listedFirst: [7] }, {}],
  ["a PMT over two packets", { descriptorBytes: 250 }, {}],
  ["a declared picture that never comes", {}, { silentVideo: true }],
])("with %s, a segment has plain tables once, and the media unchanged", (_name, muxing, options) => {
  const clip = new Muxer(muxing).clip(9000, options);
  const source = new Packaged().feed(clip).wait(200);
  const edge = edgeWith(source.blocks);
  const [pat, pmt, ...media] = split(fileOf(edge, playlistOf(edge).segments.at(-1)).bytes, 188);
  expect([pat.toString("hex", 5, 8), pat.toString("hex", 13, 17), pidOf(pmt)]).toEqual([
    "00b00d",
    "0001f000",
    PIDS.pmt,
  ]);
  expect(pmt.toString("hex", 17, 22)).toBe(options.silentVideo ? "0fe101f000" : "1be100f000");
  const sent = split(Buffer.concat(clip), 188).filter((packet) => [PIDS.video, PIDS.audio].includes(pidOf(packet)));
  expect(media.length > 20 && Buffer.concat(sent).includes(Buffer.concat(media))).toBe(true);
  expect(source.bytes.equals(Buffer.concat(clip))).toBe(true);
});

test("a picture that starts late comes after a discontinuity", () => {
  const muxer = new Muxer();
  const clip = [...muxer.clip(6000, { silentVideo: true }), ...muxer.clip(3200, { startMs: 6000 })];
  const edge = edgeWith(new Packaged().feed(clip).blocks);
  const hasVideo = (segment) => split(fileOf(edge, segment).bytes, 188).some((packet) => pidOf(packet) === PIDS.video);
  const { segments } = playlistOf(edge);
  expect(new Set(segments.map((segment) => `${segment.timeline} ${hasVideo(segment)}`))).toEqual(
    new Set(["0 false", "1 true"]),
  );
});

test.for([40, 90, 151])(
  "an edge that joins at block %i has full playlists only once it lists what others do",
  (start) => {
    const [old, young] = [new SegmentCache(), new SegmentCache()];
    let fullAtMs;
    const blocks = blocksOf(30_000);
    for (const [index, block] of blocks.entries()) {
      for (const edge of index < start ? [old] : [old, young]) edge.play(block, 3000, block.timestampMs);
      if (!young.hasFullPlaylists(block.timestampMs)) continue;
      fullAtMs ??= block.timestampMs;
      expect(young.playlist(0)).toBe(old.playlist(0));
    }
    expect(fullAtMs - blocks[start].timestampMs).toBeLessThanOrEqual(8 * old.targetDurationMs);
  },
);
