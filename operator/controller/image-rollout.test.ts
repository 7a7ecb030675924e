import { expect, test } from "vitest";
import { nextTurns } from "./image-rollout.ts";
import { BASE_PODS, operator, pod, reportWith } from "./testing/operator.ts";

const old = (rest) => ({ image: { name: "old", state: "Running" }, ...rest });
const moved = (state, image, rest) => ({ image: { name: "new", previous: "old", state, ...image }, ...rest });
const turnsOf = (byKey, target = "new") =>
  nextTurns(
    Object.entries(byKey).map(([key, channel]) => ({ key, ...channel })),
    target,
    3,
  );
const admitted = (...args) => turnsOf(...args).admitted.join("");
const REST = { v: old(), w: old(), x: old(), y: old() };

test("one channel goes alone, then three at a time, and none after a failure", () => {
  expect(admitted({ ...REST, a: old() })).toBe("a");
  expect(admitted({ ...REST, a: moved("Updating") })).toBe("");
  expect(admitted({ ...REST, a: moved("Running") })).toBe("vwx");
  expect(admitted({ ...REST, a: moved("Running"), b: moved("Updating") })).toBe("vw");
  const stopped = turnsOf({ ...REST, a: moved("Running"), b: moved("Failing") });
  expect(stopped).toEqual({ admitted: [], waitsFor: expect.stringContaining("held back") });
});

test("a channel that was made with the new image proves nothing", () => {
  expect(admitted({ ...REST, a: moved("Running", { previous: undefined }) })).toBe("v");
});

test("a channel that is pinned, suspended or was broken holds nobody up, and is no evidence", () => {
  const odd = { a: old({ isPinned: true }), b: old({ isPaused: true }), c: old({ isBroken: true }) };
  expect(admitted({ ...odd, ...REST })).toBe("v");
  expect(admitted(odd)).toBe("ac");
  for (const state of ["Updating", "Failing", "Running"]) {
    const others = {
      a: moved(state, {}, { isPinned: true }),
      b: moved(state, {}, { isPaused: true }),
      c: moved(state, { wasBroken: true }),
    };
    expect(admitted({ ...others, ...REST })).toBe("v");
  }
});

test("going back is not held up", () => {
  const all = { a: moved("Failing"), b: moved("Running"), c: moved("Running"), d: moved("Running"), e: old() };
  expect(admitted(all, "old")).toBe("abcd");
  expect(admitted(all, "newer")).toBe("a");
});

test("a channel's status carries its part of the rollout to the next leader", () => {
  const image = { found: "old" };
  const outdated = BASE_PODS.map((one) => ({ ...one, revision: "old" }));
  const stuck = pod("source", "next", { ready: false, problem: "cannot pull the image" });
  const first = operator({ image: "new" })({ image, pods: outdated }).status;
  expect(first.image).toMatchObject({ name: "new", previous: "old", state: "Updating" });
  const pass = operator({ image: "new" }, first);
  const failing = pass({ image, pods: [...outdated, stuck] }).status;
  expect(failing.image).toMatchObject({ state: "Failing", wasBroken: undefined });
  expect(pass({ image, report: reportWith({ input: { live: false } }) }).status.image.state).toBe("Running");
  const after = (name) => operator({ image: name }, failing)({ image, pods: outdated }).status.image;
  expect(after("newer")).toMatchObject({ previous: "old", wasBroken: true });
  expect(after("old").previous).toBeUndefined();
});

test("pods that stay unready without a cause fail the image after two minutes", () => {
  const pass = operator({ image: "new" });
  const observed = { image: { found: "old" }, pods: BASE_PODS.map((one) => ({ ...one, revision: "old" })) };
  expect(Array.from({ length: 30 }, () => pass(observed).status.image.state).indexOf("Failing")).toBe(24);
});

test("a waiting channel says what it waits for, and its untouched pods are no rollout", () => {
  const image = { found: "old", waitsFor: "It waits.", keepsWorkloads: true };
  const { condition, status } = operator({ image: "old" })({
    image,
    pods: BASE_PODS.map((one) => ({ ...one, revision: "old" })),
  });
  expect(condition("Reconciling")).toMatchObject({ reason: "WaitingForImage", message: "It waits." });
  expect(status.image).toEqual({ name: "old", state: "Running", waitsFor: "It waits." });
});
