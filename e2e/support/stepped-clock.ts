// A clock for tests whose sockets have both ends in the test's own process, and whose code has deadlines. It follows the
// real clock, but moves by one short step at most in a turn of the event loop. So a stall of the process takes next to
// no time on it, however long it lasts, and I/O is read between any two steps.
import { syncBuiltinESMExports } from "node:module";
import { setInterval as setRealInterval } from "node:timers";
import promises from "node:timers/promises";
import { createClock } from "@sinonjs/fake-timers";
import { afterAll, beforeAll } from "vitest";

export const STEP_MS = 10;

/**
 * Runs the current test file on the stepped clock: the global timers, `setTimeout` of node:timers/promises,
 * `performance.now` and `Date.now`. Node's own timeouts, `AbortSignal.timeout` and vitest's limits keep real time.
 */
export function useSteppedClock(): void {
  let restore: () => void;
  beforeAll(() => void (restore = install()));
  afterAll(() => restore());
}

function install(): () => void {
  const clock = Object.assign(createClock(), {
    shouldClearNativeTimers: true,
    _clearTimeout: clearTimeout,
    _clearInterval: clearInterval,
  });
  const [startedAtMs, startDateMs] = [performance.now(), Date.now()];
  // The steps go on after the file, because a module that later files share may keep one of the clock's timers.
  setRealInterval(() => clock.tick(STEP_MS), STEP_MS).unref();

  const restores = [
    ...["setTimeout", "setInterval", "clearTimeout", "clearInterval"].map((name) =>
      replace(globalThis, name, clock[name]),
    ),
    replace(performance, "now", () => startedAtMs + clock.now),
    replace(Date, "now", () => startDateMs + clock.now),
    replace(promises, "setTimeout", sleepOn(clock)),
  ];
  syncBuiltinESMExports();
  return () => {
    for (const restore of restores) restore();
    syncBuiltinESMExports();
  };
}

/** Replaces a property, and returns a function that puts it back. A spy would keep a record of every call. */
function replace(object: object, name: string, value: unknown): () => void {
  const original = Reflect.get(object, name);
  Reflect.set(object, name, value);
  return () => Reflect.set(object, name, original);
}

/** The `setTimeout` of node:timers/promises on that clock. The real one is left to make the error of an abort. */
function sleepOn(clock): typeof promises.setTimeout {
  const realSleep = promises.setTimeout;
  return (ms, value, { signal } = {}) =>
    new Promise((resolve) => {
      const end = () => {
        clock.clearTimeout(timer);
        signal?.removeEventListener("abort", end);
        resolve(signal?.aborted ? realSleep(0, value, { signal }) : value);
      };
      const timer = clock.setTimeout(end, Math.max(1, Math.ceil(ms ?? 0)));
      signal?.addEventListener("abort", end);
      if (signal?.aborted) end();
    });
}
