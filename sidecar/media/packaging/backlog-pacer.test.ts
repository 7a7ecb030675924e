import { expect, test } from "vitest";
import { BacklogPacer } from "./backlog-pacer.ts";

const BLOCK_MS = 25;

/** Plays two minutes. Nothing is read during a pause, and each block is given with the time of its release. */
function play(pauses: [fromMs: number, toMs: number][], { isStall = true, latencyMs = 2000, clockSpeed = 1 } = {}) {
  const released = [];
  let [nowMs, stalledMs, sentAtMs] = [0, 0, 0];
  const pacer = new BacklogPacer(
    () => stalledMs,
    () => latencyMs,
    (block) => released.push({ ...block, atMs: nowMs }),
  );
  for (; nowMs <= 120_000; nowMs += 5) {
    if (pauses.some(([fromMs, toMs]) => nowMs >= fromMs && nowMs < toMs)) {
      if (isStall) stalledMs += 5;
      continue;
    }
    for (; sentAtMs <= nowMs; sentAtMs += BLOCK_MS)
      pacer.push({ sentAtMs, timestampMs: nowMs }, clockSpeed * sentAtMs, nowMs);
    pacer.advance(nowMs);
  }
  const burstMs = (atMs: number): number => BLOCK_MS * (released.filter((block) => block.atMs === atMs).length - 1);
  return { released, burstMs, delays: released.map((block) => block.atMs - block.sentAtMs) };
}

test("a stall's backlog goes out whole and in order, half a second of it at once, and its delay is made up", () => {
  const { released, burstMs, delays } = play([
    [10_000, 11_500],
    [20_000, 20_900],
  ]);
  expect(released.map(({ sentAtMs }) => sentAtMs)).toEqual(Array.from({ length: 4801 }, (_, n) => n * BLOCK_MS));
  expect(released.filter(({ timestampMs, atMs }) => timestampMs !== atMs)).toEqual([]);
  expect([burstMs(11_500), burstMs(20_900)]).toEqual([500, 500]);
  expect([Math.max(...delays) < 2000, delays.at(-1)]).toEqual([true, 0]);
});

test("with a long latency it all goes at once", () => {
  expect(play([[10_000, 15_000]], { latencyMs: 30_000 }).burstMs(15_000)).toBe(5000);
});

test("without a stall nothing is held, whatever the input or its clock does", () => {
  expect(play([[10_000, 11_500]], { isStall: false }).burstMs(11_500)).toBe(1500);
  expect(Math.max(...play([], { clockSpeed: 90 }).delays)).toBe(0);
});

test("after a stall, a clock that runs fast holds a block for no longer than the stall lasted", () => {
  const { delays } = play([[10_000, 11_000]], { clockSpeed: 90 });
  expect([Math.max(...delays) <= 2000, delays.at(-1)]).toEqual([true, 0]);
});
