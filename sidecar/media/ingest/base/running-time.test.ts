import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { runningMs } from "./running-time.ts";
import { Session } from "../session/session.ts";

beforeEach(() => {
  vi.useFakeTimers({ toFake: ["performance", "setTimeout", "clearTimeout", "setImmediate", "clearImmediate"] });
});
afterEach(() => void vi.useRealTimers());

/** The clock's own interval is a real one, which cannot fire during a test, so this reads the clock in its place. */
function run(forMs: number): void {
  for (let ranMs = 0; ranMs < forMs; ranMs += 50) {
    vi.advanceTimersByTime(50);
    runningMs();
  }
}

/** Timers that come due see the time at its end, as they do in a process that was stopped. */
function stall(forMs: number): void {
  const wokenAtMs = performance.now() + forMs;
  const frozen = vi.spyOn(performance, "now").mockReturnValue(wokenAtMs);
  vi.advanceTimersByTime(forMs);
  frozen.mockRestore();
}

test("running time follows the clock, and leaves out a stall", () => {
  const startMs = runningMs();
  run(1000);
  expect(runningMs() - startMs).toBeCloseTo(1000);
  stall(5000);
  expect(runningMs() - startMs).toBeCloseTo(1100);
});

test("a publisher is dropped for its own silence, and not for a stall of the source", () => {
  const ended = vi.fn();
  new Session(5000, { data: () => undefined, ended }).data(Buffer.of(1), undefined);
  stall(20_000);
  run(4500);
  expect(ended).not.toHaveBeenCalled();
  run(1000);
  expect(ended.mock.calls).toEqual([["it sent nothing for 5 s"]]);
});
