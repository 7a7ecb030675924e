// Runs before each test file. A test that fails says which processes stalled, which tells a busy machine from a bug.
import { createRequire } from "node:module";
import { join } from "node:path";
import { beforeEach, inject } from "vitest";
import { describeStalls, recordingStallsIn, STALL_RECORDER, watchCpu } from "./stalls.ts";

// A worker may run several files, and its recorder keeps to the first log.
if (!process.env.TEST_STALL_LOG?.endsWith(`-${process.pid}`)) {
  Object.assign(process.env, recordingStallsIn(join(inject("stallFolder"), `worker-${process.pid}`)));
  createRequire(import.meta.url)(STALL_RECORDER);
}

beforeEach(({ onTestFailed, onTestFinished }) => {
  const [sinceMs, describeCpu] = [Date.now(), watchCpu()];
  onTestFinished(describeCpu);
  onTestFailed(() => console.error(`${describeStalls(process.env.TEST_STALL_LOG, sinceMs)}\n${describeCpu()}`));
});
