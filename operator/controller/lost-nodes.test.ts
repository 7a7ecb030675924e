import { expect, test } from "vitest";
import { operator, pod } from "./testing/operator.ts";

const LOST = { ready: false, isOnLostNode: true };
const pods = ["source", "store", "edge"].map((role) => pod(role, role, LOST));

test.each([{}, { suspend: true }])(
  "a lost node's store goes at once, and its source after 10 s of silence (%j)",
  (spec) => {
    const pass = operator();
    const history = Array.from({ length: 3 }, () => pass({ pods, report: undefined }, spec).forceDeletions);
    expect(history).toEqual([["store"], ["store"], ["source", "store"]]);
  },
);

test("a source is kept while it answers or its node is there, until Kubernetes evicts it", () => {
  const after = (observed) => {
    const pass = operator();
    return Array.from({ length: 10 }, () => pass(observed)).at(-1).forceDeletions;
  };
  expect(after({ pods: [pod("source", "source", LOST)] })).toEqual([]);
  expect(after({ pods: [pod("source", "source", { ready: false })], report: undefined })).toEqual([]);
  expect(after({ pods: [pod("source", "old", { ...LOST, terminating: true }), pod("source")] })).toEqual(["old"]);
});
