import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { SCALING_REASONS } from "../api/events.ts";
import { EventRecorder } from "./event-recorder.ts";

test("a trouble that repeats or will not stop makes few Events, and hides no scaling decision", () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const create = vi.fn(() => Promise.resolve());
  const recorder = new EventRecorder(
    { create },
    { name: "tv" },
    pino({ enabled: false }),
    Object.values(SCALING_REASONS),
  );
  for (let second = 0; second < 900; second++, vi.advanceTimersByTime(1000)) {
    recorder.record({ type: "Warning", reason: "Same", message: "again" });
    recorder.record({ type: "Warning", reason: "Varying", message: `${second}` });
    if (second % 30 === 0) recorder.record({ type: "Normal", reason: "ScaledUp", message: "Added 1 angel" });
  }
  const count = (reason) => create.mock.calls.filter(([event]) => event.reason === reason).length;
  expect(["Same", "Varying", "ScaledUp"].map(count)).toEqual([2, 12, 30]);
});
