import fc from "fast-check";
import { expect, test } from "vitest";
import { BitrateMeter } from "./bitrate-meter.ts";

const BLOCK_MS = 25;
const BLOCK_BYTES = 6250;
const BITRATE_BPS = 2e6;

interface Stream {
  /** Each takes the time at which the encoder sent a block. */
  arrivalOf?: (sentAtMs: number) => number;
  clockOf?: (sentAtMs: number) => number;
  bytesOf?: (sentAtMs: number) => number;
  forMs?: number;
}

/** The planned bitrate in each second, by default of a minute, as a multiple of the usual one. */
function planned({
  arrivalOf = (ms) => ms,
  clockOf = (ms) => ms,
  bytesOf = () => BLOCK_BYTES,
  forMs = 60_000,
}: Stream): number[] {
  const meter = new BitrateMeter();
  const shares: number[] = [];
  for (let sentAtMs = 0; sentAtMs < forMs; sentAtMs += BLOCK_MS) {
    meter.add(bytesOf(sentAtMs), arrivalOf(sentAtMs), clockOf(sentAtMs));
    if (sentAtMs % 1000 === 0) shares.push((meter.effectiveBps() ?? NaN) / BITRATE_BPS);
  }
  return shares;
}

const highest = (shares: number[]): number => Math.max(...shares.filter((share) => share > 0));

test("no stalls raise the planned bitrate, however fast their backlogs are read", () => {
  const stall = fc.record({ atMs: fc.nat(50_000), forMs: fc.integer({ min: 100, max: 20_000 }) });
  const twoInARow = [
    { atMs: 25, forMs: 3044 },
    { atMs: 0, forMs: 1535 },
  ];
  const property = fc.property(fc.array(stall, { maxLength: 3 }), fc.constantFrom(1.3, 3, 100), (stalls, speed) => {
    let readAtMs = -Infinity;
    const arrivalOf = (sentAtMs: number): number => {
      readAtMs = Math.max(sentAtMs, readAtMs + BLOCK_MS / speed);
      for (const { atMs, forMs } of stalls) if (readAtMs > atMs && readAtMs < atMs + forMs) readAtMs = atMs + forMs;
      return readAtMs;
    };
    expect(highest(planned({ arrivalOf }))).toBeCloseTo(1, 2);
  });
  fc.assert(property, { seed: 1, numRuns: 20, examples: [[twoInARow, 100]] });
});

test("a backlog at the opening does not raise it", () => {
  expect(highest(planned({ arrivalOf: (ms) => Math.max(2500, ms) }))).toBeCloseTo(1, 2);
});

test("a real rise is followed within two seconds, even during a backlog", () => {
  const bytesOf = (ms: number): number => (ms < 20_000 ? 1 : 2) * BLOCK_BYTES;
  for (const arrivalOf of [undefined, (ms: number) => (ms > 19_000 ? Math.max(23_000, ms) : ms)]) {
    const shares = planned({ bytesOf, arrivalOf });
    expect(shares[19]).toBeCloseTo(1, 2);
    expect(shares[22]).toBeGreaterThan(1.55);
    expect(shares[59]).toBeCloseTo(2, 2);
  }
});

test.each([
  ["is absent", () => 0],
  ["stops", (ms: number) => Math.min(ms, 10_000)],
  ["counts in the wrong unit", (ms: number) => ms / 90],
  ["runs at twice the speed", (ms: number) => 2 * ms],
  ["runs at ninety times the speed", (ms: number) => 90 * ms],
])("a stream whose clock %s is measured by its arrival", (_name, clockOf) => {
  const shares = planned({ clockOf });
  expect(highest(shares)).toBeCloseTo(1, 1);
  expect(shares[59]).toBeCloseTo(1, 1);
  expect(planned({ clockOf, bytesOf: (ms) => (ms < 20_000 ? 1 : 2) * BLOCK_BYTES })[59]).toBeCloseTo(2, 1);
});

test("a clock that keeps running slow is followed only until it has lost a minute", () => {
  expect(planned({ clockOf: (ms) => ms / 3, forMs: 120_000 }).at(-1)).toBeCloseTo(1, 1);
});

test("after a long outage, a stall is still no surge", () => {
  const arrivalOf = (ms: number): number => (ms < 5000 ? ms : 90_000 + (ms > 20_000 ? Math.max(22_000, ms) : ms));
  const shares = planned({ arrivalOf });
  expect([highest(shares), shares[59]]).toEqual([expect.closeTo(1, 2), expect.closeTo(1, 2)]);
});

test("the figure stands while the input is missing", () => {
  const paused = (ms: number): number => (ms < 20_000 ? ms : ms + 4500);
  expect(planned({ arrivalOf: paused, clockOf: paused })[30]).toBeCloseTo(1, 2);
});
