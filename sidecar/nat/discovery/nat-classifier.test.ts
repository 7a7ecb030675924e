import { expect, test } from "vitest";
import { NatClassifier } from "./nat-classifier.ts";

const HOME = "203.0.113.5:7400";
const at = (host, id = "edge") => ({ id, address: `${host}:7400` });

function classifierOf(...nats) {
  const classifier = new NatClassifier();
  for (const nat of nats) classifier.onTest(HOME, nat);
  return classifier;
}

test("one test that runs out of time does not make an edge harder to reach, and two in a row do", () => {
  expect(classifierOf("public", "symmetric").nat).toBe("public");
  expect(classifierOf("symmetric", "cone").nat).toBe("cone");
  expect(classifierOf("public", "cone", "cone").nat).toBe("cone");
});

test("a cone that lets no punch through to three hosts counts as symmetric, whatever later tests find", () => {
  const classifier = classifierOf("cone");
  for (const host of ["a", "a", "a", "b"]) classifier.onPunch(at(host), false);
  expect(classifier.nat).toBe("cone");
  classifier.onPunch(at("c"), false);
  classifier.onTest(HOME, "cone");
  expect(classifier.nat).toBe("symmetric");
});

test("once a punch has come through, failures are taken to be the other ends'", () => {
  const classifier = classifierOf("cone");
  classifier.onPunch(at("a"), true);
  for (const host of ["b", "c", "d", "e"]) classifier.onPunch(at(host), false);
  expect(classifier.nat).toBe("cone");
});

test("nothing that was learnt at one address counts at another", () => {
  const classifier = classifierOf("public");
  for (const host of ["a", "b", "c"]) classifier.onPunch(at(host), false);
  classifier.onTest("203.0.113.99:7400", "cone");
  expect(classifier.nat).toBe("cone");
});

test("edges that share this one's public address count one by one, and those of another site as one", () => {
  const classifier = classifierOf("cone");
  for (const id of ["a", "b", "c"]) classifier.onPunch(at("203.0.113.99", id), false);
  expect(classifier.nat).toBe("cone");
  for (const id of ["d", "e"]) classifier.onPunch(at("203.0.113.5", id), false);
  expect(classifier.nat).toBe("symmetric");
});
