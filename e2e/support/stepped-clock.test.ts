import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { STEP_MS, useSteppedClock } from "./stepped-clock.ts";

useSteppedClock();

const stall = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

test("a stall takes no time on the stepped clock, and makes no timer due", async () => {
  const [fromMs, fromDateMs, fired] = [performance.now(), Date.now(), []];
  const interval = setInterval(() => fired.push("interval"), 3 * STEP_MS);
  setTimeout(() => fired.push("timeout"), 4 * STEP_MS);
  const sleeping = sleep(5 * STEP_MS, "sleep").then((value) => fired.push(value));
  stall(20 * STEP_MS);
  await sleep(STEP_MS);
  expect(fired).toEqual([]);
  await sleeping;
  clearInterval(interval);
  expect(fired).toEqual(["interval", "timeout", "sleep"]);
  expect([Math.round(performance.now() - fromMs), Date.now() - fromDateMs]).toEqual([5 * STEP_MS, 5 * STEP_MS]);
});

test("a sleep on it ends as Node's does when its signal aborts", async () => {
  const stopping = new AbortController();
  const sleeping = sleep(3_600_000, undefined, stopping);
  stopping.abort("enough");
  await expect(sleeping).rejects.toMatchObject({ name: "AbortError", cause: "enough" });
  await expect(sleep(3_600_000, undefined, stopping)).rejects.toMatchObject({ name: "AbortError" });
});
