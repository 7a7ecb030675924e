import { expect, onTestFinished, test, vi } from "vitest";
import { Progress } from "../client/progress.ts";
import { SegmentFetcher } from "./segment-fetcher.ts";

/** Downloads segments of 2 s that take the given times, and gives whether the origin counts as slow after each. */
async function slownessAfter(downloadsMs) {
  const elapsed = vi.spyOn(Progress.prototype, "elapsedMs", "get");
  onTestFinished(() => elapsed.mockRestore());
  const fetcher = new SegmentFetcher({ kind: "video" }, { open: async () => ({ body: [Buffer.from("media")] }) });
  const verdicts = [];
  for (const ms of downloadsMs) {
    elapsed.mockReturnValue(ms);
    await fetcher.fetch({ uri: "0.ts", durationMs: 2000, keys: [] }, new URL("http://127.0.0.1/"));
    verdicts.push(fetcher.slowness !== undefined);
  }
  return verdicts;
}

test("an origin that keeps up with the playing time is not slow, even after one late segment", async () => {
  expect(await slownessAfter([10, 2000, 2900, 10, 2900])).toEqual([false, false, false, false, false]);
});

test("an origin that falls behind is slow, until it has made up the time", async () => {
  expect(await slownessAfter([2600, 2600, 60_000, 1500, 1500])).toEqual([false, true, true, true, false]);
});
