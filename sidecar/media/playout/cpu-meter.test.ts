import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { CpuMeter } from "./cpu-meter.ts";

test.each([
  [{ "cpu.max": "20000 100000\n" }, 0.9],
  [{ "cpu/cpu.cfs_quota_us": "25000\n", "cpu/cpu.cfs_period_us": "100000\n" }, 0.72],
  [{ "cpu.max": "400000 100000\n" }, 0.15],
  [{ "cpu.max": "max 100000\n" }, 0.15],
  [{ "cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n" }, 0.15],
  [{}, 0.15],
])("under the cgroup %j, 180 ms of CPU and 150 ms of the event loop in a second are %d of all", (files, expected) => {
  const root = mkdtempSync(join(tmpdir(), "cgroup-"));
  onTestFinished(() => (vi.restoreAllMocks(), rmSync(root, { recursive: true })));
  mkdirSync(join(root, "cpu"));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(root, name), text);
  let seconds = 1;
  vi.spyOn(performance, "now").mockImplementation(() => 1000 * seconds);
  vi.spyOn(performance, "eventLoopUtilization").mockImplementation(() => ({ active: 150 * seconds }));
  vi.spyOn(process, "cpuUsage").mockImplementation(() => ({ user: 100_000 * seconds, system: 80_000 * seconds }));
  const meter = new CpuMeter(root);
  seconds++;
  expect(meter.take().utilisation).toBeCloseTo(expected);
});
