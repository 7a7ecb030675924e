import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { Announcer } from "./event-recorder.ts";

test("a trouble that repeats or will not stop makes few Events, and hides no scaling decision", () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const create = vi.fn(() => Promise.resolve());
  const announcer = new Announcer({ create }, { name: "tv" }, pino({ enabled: false }), () => undefined);
  for (let second = 0; second < 900; second++, vi.advanceTimersByTime(1000)) {
    announcer.announce({ type: "Warning", reason: "Same", message: "again" });
    announcer.announce({ type: "Warning", reason: "Varying", message: `${second}` });
    if (second % 30 === 0) announcer.announce({ type: "Normal", reason: "ScaledUp", message: "Added 1 angel" });
  }
  const count = (reason) => create.mock.calls.filter(([event]) => event.reason === reason).length;
  expect(["Same", "Varying", "ScaledUp"].map(count)).toEqual([2, 12, 30]);
});
