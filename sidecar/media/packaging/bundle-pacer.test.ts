import fc from "fast-check";
import { expect, test } from "vitest";
import { SegmentCache } from "../playout/segment-cache.ts";
import { parsed, Reloads } from "../testing/playlists.ts";
import { Packaged } from "../testing/streams.ts";
import { BundlePacer } from "./bundle-pacer.ts";

const bytesOf = (track, sequence, size) => Buffer.alloc(size, `${track}/${sequence} `);

/** A bundle pacer and a packager on a virtual clock. */
class Source {
  nowMs = 0;

  constructor(sizes, { epoch = 1, first = 100, isLive = true, isPlain = false } = {}) {
    const { packager, blocks } = new Packaged({ epoch, bitrateBps: 4e6, stripes: 8 });
    Object.assign(this, { packager, blocks, sizes, isPlain, next: first, bundlePacer: new BundlePacer(packager) });
    const starts = new Map(sizes.map((_, index) => [index + 1, { segment: first, discontinuities: 0 }]));
    this.bundlePacer.begin({ starts, isLoop: false, isLive, ladder: "#EXTM3U\n", targetDurationMs: 4000 });
  }

  /** A segment of each track arrives at once. */
  publish() {
    const segment = this.next++;
    for (const [index, size] of this.sizes.entries()) {
      const lines = { tags: [], dateRanges: [], keys: [], map: "", mapKeys: [], attachments: [] };
      const bundle = {
        ...lines,
        size,
        durationMs: 4000,
        targetDurationMs: 4000,
        extension: "ts",
        isPlain: this.isPlain,
      };
      this.bundlePacer.add(
        index + 1,
        { bundle, bytes: bytesOf(index + 1, segment, size) },
        { segment, discontinuities: 0 },
        this.nowMs,
      );
    }
    return this;
  }

  wait(durationMs) {
    const endMs = this.nowMs + durationMs;
    while (this.bundlePacer.dueAtMs <= endMs)
      this.bundlePacer.advance((this.nowMs = Math.max(this.nowMs, this.bundlePacer.dueAtMs)));
    this.nowMs = endMs;
    return this;
  }

  rounds(count) {
    for (let round = 0; round < count; round++) this.publish().wait(4000);
    return this;
  }
}

const SIZES = [1_316_000, 564_000, 65_800, 40];
const MEAN_BYTES_A_MS = SIZES.reduce((a, b) => a + b) / 4000;

function edgeWith(blocks, cache = new SegmentCache()) {
  for (const block of blocks) cache.play(block, 3000, 0);
  return cache;
}

function listed(cache, track) {
  return parsed(cache.playlist(track)).segments.map(({ uri }) => cache.find(uri.replace("segments/", ""))?.bytes);
}

/** The most by which the blocks ever run ahead of a rate, in milliseconds of it. */
function burstMs(blocks, bytesPerMs) {
  let [backlog, most, lastMs] = [0, 0, 0];
  for (const { timestampMs, payload } of blocks) {
    backlog = Math.max(0, backlog - (timestampMs - lastMs) * bytesPerMs) + payload.length;
    [most, lastMs] = [Math.max(most, backlog), timestampMs];
  }
  return most / bytesPerMs;
}

test("segments that arrive in bursts enter the swarm at the mean rate, in blocks that load the stripes evenly", () => {
  const { blocks } = new Source(SIZES).rounds(8);
  expect(burstMs(blocks, MEAN_BYTES_A_MS)).toBeLessThan(120);
  const shares = Array(8).fill(0);
  for (const { sequence, payload } of blocks) shares[sequence % 8] += payload.length / (MEAN_BYTES_A_MS * 4000);
  expect(Math.max(...shares)).toBeLessThan(1.025);
  expect(blocks.length / 32).toBeLessThan(50);
});

test("a late playlist's backlog is made up within the uplinks' headroom", () => {
  const source = new Source(SIZES).rounds(1).wait(8000).publish().publish().rounds(120);
  expect(burstMs(source.blocks, 1.021 * MEAN_BYTES_A_MS)).toBeLessThan(120);
  expect(source.blocks.at(-1).segment).toBeGreaterThanOrEqual(122);
});

test("after a pause of the process, no more than half a second comes at once", () => {
  const source = new Source(SIZES).publish().wait(500);
  source.nowMs += 3000;
  source.wait(8000);
  expect(burstMs(source.blocks, MEAN_BYTES_A_MS)).toBeLessThan(620);
  expect(listed(edgeWith(source.blocks), 1)).toHaveLength(1);
});

test("only a few segments are fetched ahead", () => {
  const source = new Source([1880], { isLive: false });
  while (source.bundlePacer.hasRoom(1)) source.publish();
  expect(source.next).toBe(105);
});

test("edges that joined at any time serve the same ladder and bytes", () => {
  const { blocks } = new Source([18_800, 5000, 40]).rounds(10);
  const early = edgeWith(blocks);
  expect(
    listed(early, 2)
      .at(-1)
      .equals(bytesOf(2, 109, 5000)),
  ).toBe(true);
  fc.assert(
    fc.property(fc.nat(Math.floor(blocks.length / 4)), (from) => {
      const late = edgeWith(blocks.slice(from));
      const served = (edge) => [edge.ladder, ...[1, 2, 3].map((track) => edge.playlist(track) + listed(edge, track))];
      expect(served(late)).toEqual(served(early));
    }),
    { seed: 1, numRuns: 20 },
  );
});

test("whatever blocks are lost, a segment is exact or a gap, and keeps its number", () => {
  const { blocks } = new Source([18_800, 5000]).rounds(6);
  fc.assert(
    fc.property(fc.uniqueArray(fc.nat(blocks.length - 1), { minLength: 1, maxLength: 6 }), (lost) => {
      const edge = edgeWith(blocks.filter(({ sequence }) => !lost.includes(sequence)));
      for (const { segment, bytes } of edge.window(1)?.segments ?? []) {
        const isHit = lost.some((at) => blocks[at].chunk.track === 1 && blocks[at].segment === segment);
        expect(bytes?.equals(bytesOf(1, 99 + segment, 18_800))).toBe(isHit ? undefined : true);
      }
    }),
    { seed: 1, numRuns: 200 },
  );
});

test("a transport stream in the clear is served with its hole, and not for keeping", () => {
  const { blocks } = new Source([188_000], { isPlain: true }).rounds(2);
  const [damaged, whole] = edgeWith(blocks.toSpliced(3, 1)).window(1).segments;
  expect([damaged.bytes.length + blocks[3].payload.length, damaged.isWhole, whole.isWhole]).toEqual([
    188_000,
    false,
    true,
  ]);
});

test("a restarted source goes on from what the edges list, in every track, and loses no round to it", () => {
  const sizes = [18_800, 5000];
  const old = new Source(sizes).rounds(4).publish().wait(1000);
  const [edge, behind] = [edgeWith(old.blocks), edgeWith(old.blocks.filter(({ segment }) => segment < 4))];
  const reloads = new Reloads();
  reloads.read(edge.playlist(1));

  const restarted = new Source(sizes, { epoch: 2, first: 106 }).publish().wait(300);
  for (const position of [...behind.positions, ...edge.positions])
    if (restarted.packager.follow(position, restarted.nowMs)) restarted.bundlePacer.rewind(restarted.nowMs);
  restarted.wait(4000).rounds(1);
  for (const one of [edge, behind]) edgeWith(restarted.blocks, one);
  reloads.read(edge.playlist(1));
  expect(reloads.all.map(({ uri, timeline }) => `${uri.slice(9)} ${timeline}`).slice(3)).toEqual([
    "1-1-4.ts 0",
    "2-1-5.ts 1",
    "2-1-6.ts 1",
  ]);
  expect(listed(edge, 2)[4].equals(bytesOf(2, 106, 5000))).toBe(true);
  expect(behind.playlist(2).replace("#EXT-X-GAP\n", "")).toBe(edge.playlist(2));
});
