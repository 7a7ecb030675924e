// Runs before each test file. A test that fails says which processes stalled, which tells a busy machine from a bug.
// A test also fails if any playlist that it has produced breaks a rule of HLS.
// A file fails if it leaves a fake timer behind.
import { createRequire } from "node:module";
import { join } from "node:path";
import { beforeEach, inject } from "vitest";
import { auditPlaylists, takeAudit } from "./playlist-audit.ts";
import { requireRealClockAfterFile } from "./real-clock.ts";
import { describeStalls, recordingStallsIn, STALL_RECORDER, watchCpu } from "./stalls.ts";

// A worker may run several files, and its recorder keeps to the first log.
if (!process.env.TEST_STALL_LOG?.endsWith(`-${process.pid}`)) {
  Object.assign(process.env, recordingStallsIn(join(inject("stallFolder"), `worker-${process.pid}`)));
  createRequire(import.meta.url)(STALL_RECORDER);
}

auditPlaylists(join(inject("stallFolder"), `playlists-${process.pid}`));
requireRealClockAfterFile();

beforeEach(({ onTestFailed, onTestFinished }) => {
  const [sinceMs, describeCpu] = [Date.now(), watchCpu()];
  onTestFinished(describeCpu);
  // These run in reverse order, so this one comes after those that stop the test's processes.
  onTestFinished(() => {
    const { breaches } = takeAudit();
    if (breaches.length > 0) throw new Error(`${breaches.length} playlists break RFC 8216. The first: ${breaches[0]}`);
  });
  onTestFailed(() => console.error(`${describeStalls(process.env.TEST_STALL_LOG, sinceMs)}\n${describeCpu()}`));
});
