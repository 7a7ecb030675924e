import { expect, test } from "vitest";
import { PlaybackMeter } from "./playback-meter.ts";

function metered() {
  const meter = new PlaybackMeter();
  let nowMs = 0;
  meter.sample("idle", nowMs);
  return (...spans) => {
    for (const [activity, spanMs] of spans)
      if (activity === "the end") meter.withdrawStall();
      else for (const endMs = nowMs + spanMs; nowMs < endMs;) meter.sample(activity, (nowMs += 200));
    return meter.take();
  };
}

test("a start, a pause by the viewer and a step of the clock are no stalls", () => {
  const figures = metered()(
    ["standing", 2000],
    ["playing", 1000],
    ["standing", 400],
    ["playing", 1000],
    ["idle", 9000],
  );
  expect(figures).toEqual({ playedMs: 2000, stalls: 0, stalledMs: 0 });
});

test("a stall that goes on is in each report, and is counted once", () => {
  const report = metered();
  expect(report(["playing", 1000], ["standing", 3000])).toEqual({ playedMs: 1000, stalls: 1, stalledMs: 3000 });
  expect(report(["standing", 2000], ["playing", 400])).toEqual({ playedMs: 400, stalls: 0, stalledMs: 2000 });
});

test("a viewer who never gets a picture has stalled", () => {
  expect(metered()(["standing", 8000])).toEqual({ playedMs: 0, stalls: 1, stalledMs: 8000 });
});

test("the stand at the end of an event is no stall, but an earlier one is", () => {
  const figures = metered()(["playing", 200], ["standing", 1000], ["playing", 200], ["standing", 3000], ["the end"]);
  expect(figures).toEqual({ playedMs: 400, stalls: 1, stalledMs: 1000 });
});
