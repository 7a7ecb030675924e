// Node loads this into a test's process and each one that it starts. It appends every stall of the event loop to the
// file in TEST_STALL_LOG, for stalls.ts to report.
const { appendFileSync } = require("node:fs");
const { basename } = require("node:path");

const PERIOD_MS = 100;
const STALL_MS = 200;
const { TEST_STALL_LOG: log, HALOCAST_NAME: pod } = process.env;
const [, script = "node", command = ""] = process.argv;
const name = `${pod ?? `${basename(script)} ${command}`.trim()} (${process.pid})`;

let lastMs = performance.now();
setInterval(() => {
  const stalledMs = Math.round(performance.now() - lastMs - PERIOD_MS);
  lastMs = performance.now();
  if (!log || stalledMs < STALL_MS) return;
  try {
    appendFileSync(log, `${JSON.stringify({ name, stalledMs, atMs: Date.now() })}\n`);
  } catch {
    // The log's folder goes when the run is over, and a process may outlive that.
  }
}, PERIOD_MS).unref();
