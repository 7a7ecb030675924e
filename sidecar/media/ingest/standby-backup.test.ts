// When a source's backup goes on the air, given what the other source has. The clock moves only when told to.
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../../e2e/support/eventually.ts";
import { reservePort } from "../../../e2e/support/ports.ts";
import { SourceStatus_Input } from "../../../proto/generated/halocast/v1/standby.ts";
import { runningMs } from "./base/running-time.ts";
import { BlockProducer } from "./block-producer.ts";

const { NONE, FIRST } = SourceStatus_Input;
let clockMs;

beforeEach(() => {
  clockMs = Math.ceil(performance.now());
  const spy = vi.spyOn(performance, "now").mockImplementation(() => clockMs);
  return () => spy.mockRestore();
});

/** Moves the clock on in steps that are too short to count as stalls. */
function pass(ms) {
  for (const endMs = clockMs + ms; clockMs < endMs; runningMs()) clockMs = Math.min(endMs, clockMs + 50);
}

/** Starts a source that has a slate and no encoder, and opens its inputs some time after that. */
async function withSlate(openedAfterMs, onReport = () => undefined) {
  const settings = { targetDurationMs: 2000, nominalBitrateBps: 1e6 };
  const options = { url: `udp://127.0.0.1:${await reservePort()}`, backupUrl: "sample:", settings };
  const producer = new BlockProducer(options, { bitrateBps: () => 1e6, latencyMs: () => 3000 }, () => undefined);
  pass(openedAfterMs);
  const stopping = new AbortController();
  const running = producer.run(stopping.signal, onReport);
  onTestFinished(() => (stopping.abort(), running));
  await eventually(() => expect(producer.awaitsEncoder).toBe(true));
  return producer;
}

/** Moves the clock on, and returns whether the slate is on the air once it is live again. */
async function isOnBackupAfter(producer, ms) {
  pass(ms);
  await eventually(() => expect(producer.report.problem).not.toMatch(/backup/));
  return producer.report.onBackup;
}

test("the first input has its 3 s to come up from when it is opened", async () => {
  const producer = await withSlate(5000);
  expect([await isOnBackupAfter(producer, 2900), await isOnBackupAfter(producer, 200)]).toEqual([false, true]);
});

test("a standby leaves its slate while the active source has the encoder, and waits 3 s for that encoder", async () => {
  let onAir = false;
  const producer = await withSlate(0, ({ onBackup }) => (onAir = onBackup));
  pass(3100);
  await eventually(() => expect(onAir).toBe(true));
  producer.otherInput = FIRST;
  expect(producer.input).toBe(NONE);
  producer.otherInput = NONE;
  expect([await isOnBackupAfter(producer, 2900), await isOnBackupAfter(producer, 200)]).toEqual([false, true]);
});

test("an active source keeps its slate off the air only while a standby has the first input", async () => {
  const producer = await withSlate(0);
  producer.begin({ epoch: 1, sequence: 0, continuesLog: false });
  producer.otherInput = FIRST;
  expect(await isOnBackupAfter(producer, 5000)).toBe(false);
  producer.otherInput = NONE;
  expect(producer.report.onBackup).toBe(true);
});
