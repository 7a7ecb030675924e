// Test files that share a worker also share its globals. A fake timer that one of them leaves behind never fires, so
// without this check a test in some later file would hang.
import { afterAll, vi } from "vitest";

const CLOCK_GLOBALS = [
  ...["setTimeout", "setInterval", "setImmediate", "clearTimeout", "clearInterval", "clearImmediate"],
  ...["Date", "performance"],
];

/** Fails the current test file if it leaves a timer function or a clock replaced, and puts the real one back. */
export function requireRealClockAfterFile(): void {
  const real = CLOCK_GLOBALS.map((name): [string, unknown] => [name, Reflect.get(globalThis, name)]);
  afterAll(() => {
    // Vitest does this after each file. It puts back what each spy replaced, even if the spy was already restored.
    vi.restoreAllMocks();
    const replaced = real.filter(([name, value]) => Reflect.get(globalThis, name) !== value);
    if (replaced.length === 0) return;
    vi.useRealTimers();
    Object.assign(globalThis, Object.fromEntries(replaced));
    const names = replaced.map(([name]) => name).join(", ");
    throw new Error(
      `This file leaves a fake ${names} behind. Call vi.useRealTimers(), and watch a fake timer with vi.stubGlobal, not vi.spyOn.`,
    );
  });
}
