import { expect, test } from "vitest";
import { LogPosition } from "./log-position.ts";

test.for([
  ["at its latest entry point", 0, [0, 10, 20, 30, 40], 0],
  ["with no look-back near the head", undefined, [0, 10, 20, 30, 40], 3],
  ["with no look-back before the fillers, which nobody plays", undefined, [0, 10, 20, 20, 20], 1],
])("an edge wakes %s", ([, lookBackMs, offsets, entry]) => {
  const log = new LogPosition({ firstSequence: 0 });
  for (const [sequence, offset] of offsets.entries())
    log.add({ sequence, offset, timestampMs: 100 * sequence, entry: sequence === 0 ? "segment" : undefined });
  expect(log.wake({}, lookBackMs, 10_000, 500)).toEqual({ start: 5, startTimestampMs: 400, entry });
});
