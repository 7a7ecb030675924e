// What Linux has counted for a process. It is read in the same way for Halocast and for its rivals.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { sum } from "../support/metrics.ts";

const read = (path) => readFileSync(`/proc/${path}`, "utf8");

/** User and system time, of all the threads of these processes. */
export function cpuSeconds(...pids) {
  const threads = pids.flatMap((pid) => readdirSync(`/proc/${pid}/task`).map((thread) => `${pid}/task/${thread}`));
  return sum(threads.map((thread) => parseInt(read(`${thread}/schedstat`)))) / 1e9;
}

/** A source's two processes: its publisher, and its registrar. */
export function withRegistrar(pid: number): number[] {
  return [pid, Number(execFileSync("pgrep", ["--parent", String(pid), "--full", "halocast-registrar"]))];
}

export function residentBytes(pid) {
  return 1024 * Number(/VmRSS:\s+(\d+)/.exec(read(`${pid}/status`))[1]);
}

/** From sockets and from all else. It includes TLS and gRPC, but not TCP's headers. */
export function readBytes(pid) {
  return Number(/rchar: (\d+)/.exec(read(`${pid}/io`))[1]);
}

/** To sockets and to all else. */
export function writtenBytes(pid) {
  return Number(/wchar: (\d+)/.exec(read(`${pid}/io`))[1]);
}

/** The system calls with which these processes have written, to sockets and to all else. */
export function writeCalls(...pids: number[]): number {
  return sum(pids.map((pid) => Number(/syscw: (\d+)/.exec(read(`${pid}/io`))[1])));
}

/** How often the main threads of these processes have slept and been woken. */
export function wakeUps(...pids: number[]): number {
  return sum(pids.map((pid) => Number(/^voluntary_ctxt_switches:\s+(\d+)/m.exec(read(`${pid}/status`))[1])));
}

/** How much each of some counts grows in a time. */
export async function during(ms, count) {
  const first = { seconds: performance.now() / 1000, ...(await count()) };
  await sleep(ms);
  const last = { seconds: performance.now() / 1000, ...(await count()) };
  return Object.fromEntries(Object.keys(last).map((name) => [name, last[name] - first[name]]));
}

/** Runs `work`, and then the clean-ups that it has named, the latest first. */
export async function scoped(work) {
  const cleanUps = [];
  try {
    return await work((cleanUp) => cleanUps.push(cleanUp));
  } finally {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  }
}

/** A folder that lasts until the end of a `scoped`. */
export function scratchFolder(defer) {
  const folder = mkdtempSync(join(tmpdir(), "halocast-"));
  defer(() => rmSync(folder, { recursive: true }));
  return folder;
}
