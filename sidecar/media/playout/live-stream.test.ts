import { expect, test } from "vitest";
import { Muxer, Packaged } from "../testing/streams.ts";
import { LiveStream } from "./live-stream.ts";

function viewerOf(stream, { reads = true } = {}) {
  const viewer = { chunks: [], backlogBytes: 0, dropped: false, drop: () => (viewer.dropped = true) };
  viewer.write = (bytes) => {
    viewer.chunks.push(bytes);
    if (!reads) viewer.backlogBytes += bytes.length;
  };
  stream.add(viewer);
  return viewer;
}

function play(stream, blocks) {
  for (const block of blocks) stream.play(block, 0);
}

const clip = new Muxer().clip(20_000);
const { blocks } = new Packaged().feed(clip).wait(200);
const bytesFrom = (frame) => Buffer.concat(clip.slice(frame));
const midway = blocks.findIndex((block) => block.segment === 3) + 5;

test("a new viewer starts with the next block, on the tables and the latest keyframe", () => {
  const stream = new LiveStream();
  play(stream, blocks.slice(0, midway));
  const viewer = viewerOf(stream);
  play(stream, [blocks[midway]]);
  expect(viewer.chunks).not.toEqual([]);
  play(stream, blocks.slice(midway + 1));
  expect(Buffer.concat(viewer.chunks).equals(bytesFrom(50))).toBe(true);
});

test("after a lost block, a new viewer waits for the next keyframe", () => {
  const stream = new LiveStream();
  play(stream, blocks.slice(0, midway));
  stream.lose();
  const viewer = viewerOf(stream);
  play(stream, blocks.slice(midway + 1));
  expect(Buffer.concat(viewer.chunks).equals(bytesFrom(75))).toBe(true);
});

test("a viewer that comes just after the source has died gets nothing of it", () => {
  const stream = new LiveStream();
  play(stream, blocks.slice(0, midway));
  const viewer = viewerOf(stream);
  play(
    stream,
    blocks.slice(midway).map((block) => ({ ...block, epoch: 2 })),
  );
  expect(Buffer.concat(viewer.chunks).equals(bytesFrom(75))).toBe(true);
});

test("a viewer that comes just after the input has stopped starts on the next input's first keyframe", () => {
  const stream = new LiveStream();
  const packaged = new Packaged().feed(clip.slice(0, 60)).wait(200);
  const played = packaged.blocks.length;
  play(stream, packaged.blocks);
  const viewer = viewerOf(stream);
  packaged.wait(3000).feed(clip.slice(310)).wait(200);
  play(stream, packaged.blocks.slice(played));
  expect(Buffer.concat(viewer.chunks).equals(bytesFrom(325))).toBe(true);
});

test("a viewer stays through a new epoch, and resumes on a keyframe", () => {
  const stream = new LiveStream();
  const viewer = viewerOf(stream);
  play(stream, blocks.slice(0, 3));
  viewer.chunks = [];
  play(
    stream,
    blocks.slice(midway).map((block) => ({ ...block, epoch: 2 })),
  );
  expect(Buffer.concat(viewer.chunks).equals(bytesFrom(75))).toBe(true);
});

test("a viewer that stops reading is dropped after ten seconds of stream, and another is not", () => {
  const stream = new LiveStream();
  const [stalled, reading] = [viewerOf(stream, { reads: false }), viewerOf(stream)];
  for (const [index, block] of blocks.entries()) stream.play(block, (20_000 * index) / blocks.length);
  expect([stalled.dropped, reading.dropped, stream.viewers]).toEqual([true, false, 1]);
  expect(stalled.backlogBytes).toBeLessThan(650_000);
  expect(Buffer.concat(reading.chunks).equals(bytesFrom(0))).toBe(true);
});

test("a viewer has ten seconds to take what an edge plays all at once", () => {
  const stream = new LiveStream();
  const viewer = viewerOf(stream, { reads: false });
  play(stream, blocks);
  stream.play(blocks[1], 10_000);
  expect([viewer.dropped, viewer.backlogBytes > bytesFrom(0).length]).toEqual([false, true]);
  stream.play(blocks[2], 10_001);
  expect(viewer.dropped).toBe(true);
});

test("a large audience gets the same bytes in fewer writes, none held for over 100 ms", () => {
  const stream = new LiveStream();
  const [early] = Array.from({ length: 500 }, () => viewerOf(stream));
  let late;
  for (const [index, block] of blocks.entries()) {
    if (index === midway) late = viewerOf(stream);
    stream.play(block, 25 * index);
    if (stream.dueAtMs < Infinity) expect(stream.dueAtMs - 25 * index).toBeLessThanOrEqual(100);
  }
  stream.flush();
  expect(early.chunks.length).toBeLessThan(blocks.length / 4);
  expect(Buffer.concat(early.chunks).equals(bytesFrom(0))).toBe(true);
  expect(Buffer.concat(late.chunks).equals(bytesFrom(50))).toBe(true);
});
