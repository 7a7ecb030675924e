import { describe, expect, test } from "vitest";
import { Leftover } from "./leftover.ts";

const PIECE = 65_536;
const STEP_MS = 5;

/** Spends an allowance as fast as it allows, up to `wantedBps`. `step` returns the bytes of that step. */
function greedy(allowance, wantedBps = Infinity) {
  const user = { bytes: 0, nextMs: 0 };
  user.step = (nowMs) => {
    if (nowMs < user.nextMs || allowance.openAtMs(nowMs) > nowMs) return 0;
    allowance.spend(PIECE, nowMs);
    user.bytes += PIECE;
    user.nextMs = nowMs + (8000 * PIECE) / wantedBps;
    return PIECE;
  };
  return user;
}

/** Runs from one time to another, and returns each user's rate meanwhile. */
function ratesOf(users, fromMs, toMs, each = () => undefined) {
  const before = users.map(({ bytes }) => bytes);
  for (let nowMs = fromMs; nowMs < toMs; nowMs += STEP_MS) {
    each(nowMs);
    for (const user of users) user.step(nowMs);
  }
  return users.map(({ bytes }, index) => (8000 * (bytes - before[index])) / (toMs - fromMs));
}

describe("upload", () => {
  const join = (leftover, wantedBps) =>
    greedy(
      leftover.uploads.join((nowMs) => leftover.uploadBps(10e6, nowMs)),
      wantedBps,
    );
  const live = (leftover, bps) => (nowMs) => leftover.onLiveSent((bps * STEP_MS) / 8000, nowMs);

  test("a transfer gets what live streams do not use, yields within two seconds, and gets it all back", () => {
    const leftover = new Leftover();
    const users = [join(leftover)];
    expect(ratesOf(users, 0, 10_000)[0] / 10e6).toBeCloseTo(1, 1);
    ratesOf(users, 10_000, 12_000, live(leftover, 6e6));
    const [besideLive] = ratesOf(users, 12_000, 30_000, live(leftover, 6e6));
    expect(besideLive).toBeLessThan(4e6);
    expect(besideLive).toBeGreaterThan(2.8e6);
    ratesOf(users, 30_000, 45_000);
    expect(ratesOf(users, 45_000, 55_000)[0]).toBeGreaterThan(9.7e6);
  });

  test("a transfer sends nothing while live streams use the whole upload", () => {
    const leftover = new Leftover();
    const users = [join(leftover)];
    ratesOf(users, 0, 3000, live(leftover, 10e6));
    expect(ratesOf(users, 3000, 20_000, live(leftover, 10e6))).toEqual([0]);
  });

  test("transfers share equally, and what one does not want goes to the others", () => {
    const leftover = new Leftover();
    const users = [join(leftover), join(leftover), join(leftover, 1e6)];
    ratesOf(users, 0, 5000);
    const rates = ratesOf(users, 5000, 65_000).map((bps) => bps / 1e6);
    expect(rates).toEqual([expect.closeTo(4.5, 0.5), expect.closeTo(4.5, 0.5), expect.closeTo(1, 1)]);
    expect(rates[0] + rates[1] + rates[2]).toBeLessThan(10.1);
  });
});

describe("download", () => {
  const LATENCY_MS = 3000;

  /** A link of unknown rate with one deep queue. A live block comes every 100 ms, and a large one every two seconds. */
  function run({ linkBps, liveBps, seconds, upstreamMs = () => 0 }) {
    const leftover = new Leftover();
    const transfer = greedy(leftover.downloads.join((nowMs) => leftover.downloadLimit.bps(nowMs)));
    const [arrivals, delays] = [[], []];
    let [freeAtMs, lateBytes] = [0, 0];
    const enqueue = (bytes, nowMs) => (freeAtMs = Math.max(freeAtMs, nowMs) + (8000 * bytes) / linkBps(nowMs));
    for (let nowMs = 0; nowMs < 1000 * seconds; nowMs += STEP_MS) {
      if (nowMs % 100 === 0) {
        const bytes = (liveBps / 80) * (nowMs % 2000 === 0 ? 4.8 : 0.8);
        arrivals.push({ sentMs: nowMs, atMs: enqueue(bytes, nowMs) });
      }
      while (arrivals[0]?.atMs <= nowMs) {
        const { sentMs, atMs } = arrivals.shift();
        const parent = (sentMs / 100) % 2;
        delays.push(atMs - sentMs);
        leftover.downloadLimit.onBlock(`${parent}`, 40 + atMs - sentMs + upstreamMs(parent, nowMs), LATENCY_MS, nowMs);
      }
      const bytes = delays.length > 0 ? transfer.step(nowMs) : 0;
      if (bytes > 0) enqueue(bytes, nowMs);
      if (nowMs >= 500 * seconds) lateBytes += bytes;
    }
    return { leftover, worstMs: Math.max(...delays), settledBps: (16 * lateBytes) / seconds };
  }

  test.each([
    [3e6, 2e6],
    [8e6, 4e6],
    [50e6, 4e6],
  ])("on a link of %d with a stream of %d, a transfer takes most of the rest and no block is late", (link, liveBps) => {
    const { worstMs, settledBps } = run({ linkBps: () => link, liveBps, seconds: 120 });
    expect(worstMs).toBeLessThan(LATENCY_MS / 2);
    expect(settledBps).toBeGreaterThan(0.6 * (link - liveBps));
  });

  test("a transfer yields before a block is late when the link narrows by a third", () => {
    const { worstMs } = run({ linkBps: (nowMs) => (nowMs < 40_000 ? 12e6 : 8e6), liveBps: 4e6, seconds: 80 });
    expect(worstMs).toBeLessThan(LATENCY_MS / 2);
  });

  test("a queue at one parent does not hold the transfer back", () => {
    const upstreamMs = (parent, nowMs) => (parent === 0 && nowMs > 10_000 ? 400 : 0);
    expect(run({ linkBps: () => 20e6, liveBps: 4e6, seconds: 60, upstreamMs }).settledBps).toBeGreaterThan(0.6 * 16e6);
  });

  test("with no live stream there is no limit", () => {
    const { leftover } = run({ linkBps: () => 8e6, liveBps: 4e6, seconds: 10 });
    expect(leftover.downloadLimit.bps(10_000)).toBeLessThan(8e6);
    expect(leftover.downloadLimit.bps(16_000)).toBe(Infinity);
  });
});
