import { expect, test } from "vitest";
import { BundlePacer } from "./bundle-pacer.ts";
import { packetsOf } from "../mpegts/packet.ts";
import { CatchUp } from "./pace-limits.ts";
import { Muxer } from "../testing/streams.ts";
import { Packager } from "./packager.ts";

/** A packager on a virtual clock, in a process that can stall. */
function packaging() {
  const time = { nowMs: 0, stalledMs: 0 };
  const blocks = [];
  const options = { epoch: 1, settings: { targetDurationMs: 2000 }, stalledMs: () => time.stalledMs };
  const packager = new Packager(options, (block, streamMs) => blocks.push({ ...block, streamMs }));
  const pause = (forMs: number, isStall: boolean): void => {
    time.nowMs += forMs;
    if (isStall) time.stalledMs += forMs;
  };
  return { time, blocks, packager, pause };
}

test.each([
  ["a stall of the process", true, 0],
  ["a silence of the input", false, 1],
])("the backlog after %s is timed by the stream's clock", (_name, isStall, discontinuities) => {
  const { time, blocks, packager, pause } = packaging();
  for (const [index, frame] of new Muxer().clip(8000).entries()) {
    if (index === 75) pause(5000, isStall);
    if (index < 75) time.nowMs += 40;
    packager.advance(time.nowMs);
    packager.packets(packetsOf(frame), time.nowMs);
  }
  expect(Math.abs(blocks.at(-1).streamMs - 8000)).toBeLessThan(200);
  expect(blocks.at(-1).discontinuities).toBe(discontinuities);
});

test("segments' dates run on evenly through a long stall and its backlog", () => {
  const { time, blocks, packager, pause } = packaging();
  for (const [index, frame] of new Muxer().clip(16_000).entries()) {
    if (index === 75) pause(10_000, true);
    time.nowMs = Math.max(time.nowMs, 40 * index);
    packager.packets(packetsOf(frame), time.nowMs);
  }
  const dates = blocks.flatMap(({ segmentStart }) => segmentStart?.dateMs ?? []);
  expect(dates).toEqual(Array.from({ length: 16 }, (_, index) => 1000 * index));
});

test.each([
  { isStall: true, latencyMs: 20_000, burstMs: 3000 },
  { isStall: true, latencyMs: 4000, burstMs: 1000 },
  { isStall: false, latencyMs: 10_000, burstMs: 500 },
])("after 3 s, an origin's segment catches up by $burstMs ms (stall: $isStall)", ({ isStall, latencyMs, burstMs }) => {
  const { time, blocks, packager, pause } = packaging();
  const bundlePacer = new BundlePacer(
    packager,
    new CatchUp(
      () => time.stalledMs,
      () => latencyMs,
    ),
  );
  const first = { segment: 1, discontinuities: 0 };
  bundlePacer.begin({ starts: new Map([[1, first]]), isLoop: false, isLive: true, ladder: "", targetDurationMs: 2000 });
  const lines = { tags: [], dateRanges: [], keys: [], map: "", mapKeys: [], attachments: [] };
  const bundle = { ...lines, size: 500_000, durationMs: 2000, targetDurationMs: 2000, extension: "ts" };
  for (const segment of [1, 2, 3])
    bundlePacer.add(1, { bundle, bytes: Buffer.alloc(500_000) }, { ...first, segment }, 0);
  bundlePacer.advance((time.nowMs = 100));
  const before = blocks.at(-1).streamMs;
  pause(3000, isStall);
  expect(bundlePacer.liveUntilMs > time.nowMs).toBe(isStall);
  bundlePacer.advance(time.nowMs);
  expect(Math.abs(blocks.at(-1).streamMs - before - burstMs)).toBeLessThan(50);
});
