import { expect, test } from "vitest";
import { PaceMeter } from "./pace-meter.ts";

const FRAME = Buffer.of(0x47, 0x01, 0x00, 0x10);
const TABLE = Buffer.of(0x47, 0x40, 0x00, 0x10);

/** Whether the input counts as slow after it has lost these times, one in each second. */
function isSlowAfter(lostMs, packet = FRAME) {
  const meter = new PaceMeter();
  lostMs.forEach((lost, second) => meter.note(Array(10).fill(packet), lost, 1000 * second));
  return meter.isSlow;
}

test("an input that keeps losing time is slow, until it has kept up for a while", () => {
  expect(isSlowAfter([400, 400, 400])).toBe(true);
  expect(isSlowAfter([400, 400, 400, ...Array(8).fill(0)])).toBe(false);
});

test("one stall, a little jitter, or tables without frames do not make an input slow", () => {
  expect([isSlowAfter([0, 5000, 0]), isSlowAfter(Array(30).fill(20))]).toEqual([false, false]);
  expect(isSlowAfter([1000, 1000, 1000], TABLE)).toBe(false);
});
