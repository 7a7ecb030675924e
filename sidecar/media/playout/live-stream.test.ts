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

const BLOCK_MS = 100;

/**
 * A stream of one-block keyframe intervals on a virtual clock. Each viewer takes bytes at a multiple of the stream's rate,
 * and its backlog falls only when it has taken all that it was given, as a socket's does.
 */
function channel({ bitrateBps = 2e6, latencyMs = 2000 } = {}) {
  const stream = new LiveStream();
  const block = { ...blocks[0], entryPoint: { tables: Buffer.alloc(0) }, payload: Buffer.alloc(bitrateBps / 80) };
  const viewers = [];
  let [nowMs, owed] = [0, 0];
  return {
    stream,
    viewer(pace) {
      const viewer = { pace, backlogBytes: 0, taken: 0, dropped: false, drop: () => (viewer.dropped = true) };
      viewers.push(Object.assign(viewer, { write: ({ length }) => (viewer.backlogBytes += length) }));
      stream.add(viewer);
      return viewer;
    },
    /** `held` blocks are played in one burst afterwards. A `frozen` edge does not review or write either. */
    run(ms, state = "live") {
      for (const endMs = nowMs + ms; nowMs < endMs; nowMs += BLOCK_MS) {
        owed++;
        if (state === "frozen") continue;
        if (nowMs % 500 === 0) stream.review(nowMs, { bitrateBps, latencyMs });
        for (; state === "live" && owed > 0; owed--) stream.play(block, nowMs);
        for (const viewer of viewers) {
          viewer.taken += viewer.pace * block.payload.length;
          while (viewer.backlogBytes > 0 && viewer.taken >= viewer.backlogBytes) {
            viewer.taken -= viewer.backlogBytes;
            viewer.backlogBytes = 0;
            stream.drained(viewer);
          }
          if (viewer.backlogBytes === 0) viewer.taken = 0;
        }
      }
    },
  };
}

test("a viewer that stops reading is far behind after 5 s and cut off after 10, whatever the latency", () => {
  const { stream, viewer, run } = channel({ latencyMs: 60_000 });
  const [stalled, reading] = [viewer(0), viewer(2)];
  run(5000);
  expect(stream.farBehind).toBe(0);
  run(5000);
  expect([stream.farBehind, stalled.dropped]).toEqual([1, false]);
  run(2000);
  expect([stream.farBehind, stalled.dropped, reading.dropped, stream.viewers]).toEqual([0, true, false, 1]);
  expect(stalled.backlogBytes).toBe(250_000);
});

test.each([
  [2e6, 30_000, "held", 30_000],
  [20e6, 60_000, "held", 60_000],
  [20e6, 2000, "held", 2000],
  [20e6, 2000, "frozen", 40_000],
  [128e3, 60_000, "held", 60_000],
])(
  "at %d bit/s and a latency of %d ms, an edge that is %s for %d ms cuts off no viewer that keeps the stream's pace",
  (bitrateBps, latencyMs, state, stallMs) => {
    const { stream, viewer, run } = channel({ bitrateBps, latencyMs });
    const viewers = [1, 1.5, 50].map(viewer);
    for (let stall = 0; stall < 2; stall++) {
      run(5000);
      run(stallMs, state);
    }
    run(300_000);
    expect(viewers.map(({ dropped }) => dropped)).toEqual([false, false, false]);
    // Only the viewer that reads no faster than the stream runs has not caught up.
    expect(stream.farBehind).toBe(stallMs > 5000 ? 1 : 0);
  },
);

test("a viewer that reads at half the stream's pace is cut off when it is 10 s and the latency behind", () => {
  const { stream, viewer, run } = channel({ latencyMs: 5000 });
  const slow = viewer(0.5);
  run(29_000);
  expect([stream.farBehind, slow.dropped]).toEqual([1, false]);
  run(5000);
  expect(slow.dropped).toBe(true);
});

test("a viewer that is behind when the source changes gets the rest of the old stream, and then a keyframe", () => {
  const stream = new LiveStream();
  const viewer = viewerOf(stream, { reads: false });
  const old = blocks.slice(0, midway);
  play(stream, [...old, ...blocks.slice(midway).map((block) => ({ ...block, epoch: 2 }))]);
  while (viewer.backlogBytes > 0) {
    viewer.backlogBytes = 0;
    stream.drained(viewer);
  }
  const expected = Buffer.concat([...old.map(({ payload }) => payload), bytesFrom(75)]);
  expect(Buffer.concat(viewer.chunks).equals(expected)).toBe(true);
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
