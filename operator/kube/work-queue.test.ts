import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { WorkQueue } from "./work-queue.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function queueOf(pass) {
  const starts = [];
  const startMs = performance.now();
  const queue = new WorkQueue({
    pass: (key) => (starts.push([key, Math.round((performance.now() - startMs) / 10) * 10]), pass(key)),
    failed: () => undefined,
  });
  return { queue, timesOf: (key) => starts.filter(([one]) => one === key).map(([, atMs]) => atMs) };
}

test("a thousand additions are one pass, and those during a pass are one more after it", async () => {
  const { queue, timesOf } = queueOf(() => wait(500));
  for (let round = 0; round < 2; round++) {
    for (let count = 0; count < 1000; count++) queue.add("a");
    await vi.advanceTimersByTimeAsync(200);
  }
  await vi.advanceTimersByTimeAsync(60_000);
  expect(timesOf("a")).toEqual([0, 600]);
});

test("a failing key backs off however often it is added, until there is news", async () => {
  const { queue, timesOf } = queueOf(() => Promise.reject(new Error("down")));
  for (let count = 0; count < 400; count++) {
    queue.add("a");
    await vi.advanceTimersByTimeAsync(100);
  }
  queue.addNow("a");
  await vi.advanceTimersByTimeAsync(10);
  expect(timesOf("a")).toEqual([0, 500, 1500, 3500, 7500, 15_500, 30_500, 40_000]);
});

test("a slow API server gets no more passes at once than a fast one, and fewer once it is known to be slow", async () => {
  let [running, most, passMs] = [0, 0, 10_000];
  const { queue, timesOf } = queueOf(async () => {
    most = Math.max(most, ++running);
    await wait(passMs);
    running--;
    return 100;
  });
  const mostWithin = async (ms) => ((most = 0), await vi.advanceTimersByTimeAsync(ms), most);
  for (let index = 0; index < 64; index++) queue.add(index);
  expect([await mostWithin(45_000), await mostWithin(100_000), timesOf(63).length]).toEqual([16, 8, 2]);
  passMs = 500;
  expect(await mostWithin(30_000)).toBe(16);
});

test("keys that hang until their calls time out hold up another key only the first time", async () => {
  const timeOut = () => wait(15_000).then(() => Promise.reject(new Error("no answer")));
  const { queue, timesOf } = queueOf((key) => (key === "sound" ? Promise.resolve(10_000) : timeOut()));
  for (let index = 0; index < 16; index++) queue.add(`hung-${index}`);
  queue.add("sound");
  await vi.advanceTimersByTimeAsync(500);
  expect(queue.depth).toBe(1);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(timesOf("sound")).toEqual([15_000, 25_000, 35_000, 45_000, 55_000]);
});

test("nothing runs after a stop", async () => {
  const { queue, timesOf } = queueOf(() => Promise.resolve(100));
  queue.add("a");
  await vi.advanceTimersByTimeAsync(50);
  await queue.stop();
  queue.addNow("a");
  await vi.advanceTimersByTimeAsync(5000);
  expect(timesOf("a")).toEqual([0]);
});
