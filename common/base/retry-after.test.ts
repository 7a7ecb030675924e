import { expect, test } from "vitest";
import { retryAfterMs } from "./retry-after.ts";

const at = (second) => new Date(1000 * second).toUTCString();

test.each([
  [{ "retry-after": "3" }, 3000],
  [{ "retry-after": "0.5" }, 500],
  [{ "retry-after": at(107) }, 7000],
  [{ "retry-after": at(7), date: at(5) }, 2000],
  [{ "retry-after": at(7) }, 0],
  [{ "retry-after": "soon" }, undefined],
  [{}, undefined],
])("the headers %j, at 100 s on this clock, ask for a wait of %s ms", (headers, waitMs) => {
  expect(retryAfterMs(headers, 100_000)).toBe(waitMs);
});
