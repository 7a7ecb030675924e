import { expect, test } from "vitest";
import { FallbackFeeds } from "./fallback-feeds.ts";

test("an edge can ask the cloud for each stripe once, ten times a second, and a stream's worth makes slots short", () => {
  const [fallbackFeeds, edge] = [new FallbackFeeds(), {}];
  expect([fallbackFeeds.request(edge, [1, 1, 9, 2], 4, 0), fallbackFeeds.areSlotsShort(50, 4)]).toEqual([
    [1, 2],
    false,
  ]);
  const answers = Array.from({ length: 20 }, () => fallbackFeeds.request(edge, [0, 1, 2, 3], 4, 0));
  expect([
    answers.filter(Boolean).length,
    fallbackFeeds.areSlotsShort(50, 4),
    fallbackFeeds.areSlotsShort(500, 4),
  ]).toEqual([9, true, false]);
  fallbackFeeds.remove(edge);
  expect(fallbackFeeds.areSlotsShort(50, 4)).toBe(false);
});
