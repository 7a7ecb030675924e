import { expect, test } from "vitest";
import { sourceWatch } from "./bucket-store.ts";

test.each([
  ["at once waits 10 s for its source", 500, 7000, [500, 10_500]],
  ["at once waits up to 20 s at a long latency", 500, 34_000, [500, 20_500]],
  ["slowly keeps time to delete the blocks", 19_000, 7000, [19_000, 22_000]],
  ["for lack of a successor asks only when a stopping source has ended", 20_100, 7000, [22_000, 22_500]],
])("a store that has drained %s", (_name, drainedAfterMs, expiryMs, [fromMs, untilMs]) => {
  expect(sourceWatch(drainedAfterMs, expiryMs)).toEqual({ fromMs, untilMs, hadNoSuccessor: fromMs > drainedAfterMs });
});
