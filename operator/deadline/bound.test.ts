import { expect, test } from "vitest";
import { angelBpsFor, boundOf, freshWorkload } from "./bound.ts";
import { afterOpenMs, openMsBetween } from "./open-time.ts";

const HOUR_MS = 3600e3;
/** 100 Mbit to ten edges that upload 1 Mbit/s each. */
const tenEdges = (sourceBps, downloadBps) =>
  freshWorkload(12.5e6, sourceBps, new Array(10).fill({ uploadBps: 1e6, downloadBps }));

test("each of the bound's three terms binds in turn", () => {
  expect(boundOf(tenEdges(10e6))).toEqual({ ms: 50e3, term: "Upload" });
  expect(boundOf(tenEdges(0.5e6))).toEqual({ ms: 200e3, term: "Source" });
  expect(boundOf(tenEdges(10e6, 1e6))).toEqual({ ms: 100e3, term: "SlowestEdge" });
});

test("the angels for a deadline are the theorem's, and bring the bound to it", () => {
  const bps = angelBpsFor(tenEdges(10e6), 25e3);
  expect(bps).toBeCloseTo(((40e6 - 20e6) * 10) / 9);
  expect(boundOf(tenEdges(10e6), bps).ms).toBeCloseTo(25e3);
});

test("no angel is asked for that could not help", () => {
  expect(angelBpsFor(tenEdges(10e6), 60e3)).toBe(0);
  expect(angelBpsFor(tenEdges(10e6), -5)).toBe(angelBpsFor(tenEdges(10e6), 10e3));
  expect(angelBpsFor(freshWorkload(12.5e6, 1e6, [{ uploadBps: 0 }]), 1)).toBe(0);
});

const hours = (from, to, timeZone = "Europe/London") => ({ fromMinute: 60 * from, toMinute: 60 * to, timeZone });
const hoursFrom = (daily, from, to) => openMsBetween(daily, Date.parse(from), Date.parse(to)) / HOUR_MS;

test("a night is an hour shorter when summer time begins, and an hour longer when it ends", () => {
  expect(hoursFrom(hours(22, 6), "2027-03-26T12:00Z", "2027-03-27T12:00Z")).toBe(8);
  expect(hoursFrom(hours(22, 6), "2027-03-27T12:00Z", "2027-03-28T12:00Z")).toBe(7);
  expect(hoursFrom(hours(22, 6), "2027-10-30T12:00Z", "2027-10-31T12:00Z")).toBe(9);
});

test("hours that the clocks skip are lost, and those that they repeat count twice", () => {
  expect(hoursFrom(hours(1.25, 1.75), "2027-03-27T12:00Z", "2027-03-28T12:00Z")).toBe(0);
  expect(hoursFrom(hours(1.25, 1.75), "2027-10-30T12:00Z", "2027-10-31T12:00Z")).toBe(1);
});

test("work that outlasts the hours ends on a later day, in the hours' own time zone", () => {
  const endOf = (workHours) =>
    new Date(afterOpenMs(hours(22, 6, "Asia/Kolkata"), Date.parse("2027-01-01T12:00:30Z"), workHours * HOUR_MS));
  expect([0, 9].map((work) => endOf(work).toJSON())).toEqual(["2027-01-01T16:30:00.000Z", "2027-01-02T17:30:00.000Z"]);
});

test("a deadline that is centuries off, or past, takes no longer to reckon with", () => {
  expect(hoursFrom(hours(22, 6), "2027-01-01T12:00Z", "9999-01-01T12:00Z") / (7972 * 365.25)).toBeCloseTo(8, 2);
  expect(hoursFrom(hours(22, 6), "2027-01-01T12:00Z", "2020-01-01T12:00Z")).toBe(0);
});
