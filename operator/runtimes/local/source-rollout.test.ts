import { expect, test } from "vitest";
import { nextSourceStep } from "./source-rollout.ts";

/** Each word is a source. It has `new` if it is current, `up` if it is ready, and a star if it is active. */
const sourcesOf = (words) =>
  words
    .split(" ")
    .filter(Boolean)
    .map((name) => ({
      name,
      isCurrent: name.includes("new"),
      isReady: name.includes("up"),
      isActive: name.includes("*"),
    }));

test.each([
  ["", 2, [], 2],
  ["new-up*", 1, [], 0],
  ["old-up*", 1, [], 1],
  ["old-up* new", 1, [], 0],
  ["old new*", 1, [], 0],
  ["old-up* new-up", 1, ["old-up*"], 0],
  ["old-up* old", 1, ["old"], 1],
  ["old-up* old-up", 2, [], 1],
  ["old-up* old-up new-up", 2, ["old-up"], 1],
  ["old-up* new-up new", 2, [], 0],
  ["new-up new-up*", 1, ["new-up"], 0],
])("with [%s] and %i wanted, it stops %j and starts %i", (words, replicas, stop, start) => {
  expect(nextSourceStep(sourcesOf(words), replicas)).toEqual({ stop, start });
});
