import { readFileSync } from "node:fs";
import { join } from "node:path";
import { performance } from "node:perf_hooks";
import { workQueue } from "../../../common/http/work-queue.ts";

/** A pod can be resized while it runs, so its CPU limit is read again this often. */
const QUOTA_READ_MS = 10_000;

/** How busy the process has been over a short time. */
export interface Load {
  /** The share of its available CPU that the process used: 1 when it can do no more. */
  readonly utilisation: number;
  /** The longest that work for a client waited in the work queue. */
  readonly waitMs: number;
}

/**
 * Measures the process's load. The event loop's busy time shows a machine that is shared, since it includes time spent
 * waiting for a core. It does not show a container's CPU limit until that is reached, so CPU time is compared with the
 * limit as well.
 */
export class CpuMeter {
  readonly #cgroupRoot: string;
  #last = readCounters();
  #quota = { cores: Infinity, readAtMs: -Infinity };

  constructor(cgroupRoot = "/sys/fs/cgroup") {
    this.#cgroupRoot = cgroupRoot;
  }

  /** Returns the load since the last call. */
  take(): Load {
    const [before, after] = [this.#last, readCounters()];
    this.#last = after;
    if (after.atMs - this.#quota.readAtMs > QUOTA_READ_MS)
      this.#quota = { cores: quotaCores(this.#cgroupRoot), readAtMs: after.atMs };
    const usedMs = Math.max(after.busyMs - before.busyMs, (after.cpuMs - before.cpuMs) / this.#quota.cores);
    return { utilisation: usedMs / Math.max(1, after.atMs - before.atMs), waitMs: workQueue.takeLongestWaitMs() };
  }
}

function readCounters(): { atMs: number; busyMs: number; cpuMs: number } {
  const { user, system } = process.cpuUsage();
  return { atMs: performance.now(), busyMs: performance.eventLoopUtilization().active, cpuMs: (user + system) / 1000 };
}

/** The container's CPU limit in cores, from cgroup v2 or v1. It is Infinity if there is none. */
function quotaCores(root: string): number {
  const read = (name: string): string | undefined => {
    try {
      return readFileSync(join(root, name), "utf8");
    } catch {
      return undefined;
    }
  };
  const [quota, period] = read("cpu.max")?.split(" ") ?? [read("cpu/cpu.cfs_quota_us"), read("cpu/cpu.cfs_period_us")];
  const cores = Number(quota) / Number(period);
  return cores > 0 ? cores : Infinity;
}
