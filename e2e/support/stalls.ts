import { existsSync, readFileSync } from "node:fs";
import { cpus } from "node:os";
import { fileURLToPath } from "node:url";

export const STALL_RECORDER = fileURLToPath(new URL("./stall-recorder.cjs", import.meta.url));

/** The environment in which a Node process, and each one that it starts, records its stalls in the file. */
export function recordingStallsIn(log, { NODE_OPTIONS = "" } = process.env) {
  const flag = `--require ${JSON.stringify(STALL_RECORDER)}`;
  return { TEST_STALL_LOG: log, NODE_OPTIONS: NODE_OPTIONS.includes(flag) ? NODE_OPTIONS : `${NODE_OPTIONS} ${flag}` };
}

/** A line for each process that has stalled since that time, with the worst first. */
export function describeStalls(log, sinceMs) {
  const byName = new Map();
  for (const line of existsSync(log) ? readFileSync(log, "utf8").split("\n").slice(0, -1) : []) {
    const { name, stalledMs, atMs } = JSON.parse(line);
    if (atMs >= sinceMs) byName.set(name, [...(byName.get(name) ?? []), stalledMs]);
  }
  const lines = [...byName]
    .map(([name, all]) => ({ name, all, longestMs: Math.max(...all), totalMs: all.reduce((a, b) => a + b) }))
    .sort((a, b) => b.longestMs - a.longestMs)
    .map(
      ({ name, all, longestMs, totalMs }) =>
        `  ${name}: longest ${longestMs} ms, ${all.length} for ${totalMs} ms in all`,
    );
  return [
    "Event-loop stalls of the test and the processes that it started (those under 300 ms may be missed):",
    ...(lines[0] ? lines : ["  none that has ended"]),
  ].join("\n");
}

/**
 * Starts counting the seconds in which the machine has next to no idle CPU. Many small processes can keep one another
 * waiting for far longer than any one of them stalls. Returns a function that stops, and describes the count.
 */
export function watchCpu() {
  const read = () => cpus().map(({ times }) => [times.idle + times.nice, Object.values(times).reduce((a, b) => a + b)]);
  let [last, seconds, fullSeconds] = [read(), 0, 0];
  const timer = setInterval(() => {
    const now = read();
    const grown = (index) => now.reduce((total, times, core) => total + times[index] - last[core][index], 0);
    seconds++;
    if (grown(0) < 0.05 * grown(1)) fullSeconds++;
    last = now;
  }, 1000).unref();
  return () => {
    clearInterval(timer);
    return `Every core was over 95% busy in ${fullSeconds} of its ${seconds} seconds, not counting work at low priority.`;
  };
}
