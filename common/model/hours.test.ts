import { expect, test } from "vitest";
import { hoursProblem, isWithinHours } from "./hours.ts";

const NIGHT = [{ fromMinute: 22 * 60, toMinute: 6 * 60, timeZone: "Europe/London" }];

test.each([
  ["2027-01-10T21:59:00Z", false],
  ["2027-01-10T22:00:00Z", true],
  ["2027-01-11T00:00:00Z", true],
  ["2027-01-11T05:59:00Z", true],
  ["2027-01-11T06:00:00Z", false],
  ["2027-07-10T21:00:00Z", true],
  ["2027-07-11T05:00:00Z", false],
])("hours run over midnight, and follow summer time: %s", (time, isWithin) => {
  expect(isWithinHours(NIGHT, Date.parse(time))).toBe(isWithin);
});

test("with no hours, every time is within them", () => {
  expect(isWithinHours([], 0)).toBe(true);
});

test("an unknown time zone is refused", () => {
  expect(hoursProblem(NIGHT)).toBeUndefined();
  expect(hoursProblem([{ ...NIGHT[0], timeZone: "Mars/Olympus" }])).toContain("Mars/Olympus");
});
