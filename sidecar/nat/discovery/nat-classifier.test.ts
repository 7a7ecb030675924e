import { expect, test } from "vitest";
import { NatClassifier } from "./nat-classifier.ts";

const HOME = "203.0.113.5:7400";
const at = (host, id = "edge") => ({ id, address: `${host}:7400` });

function recordOf(...nats) {
  const record = new NatClassifier();
  for (const nat of nats) record.tested(HOME, nat);
  return record;
}

test("one test that runs out of time does not make an edge harder to reach, and two in a row do", () => {
  expect(recordOf("public", "symmetric").nat).toBe("public");
  expect(recordOf("symmetric", "cone").nat).toBe("cone");
  expect(recordOf("public", "cone", "cone").nat).toBe("cone");
});

test("a cone that lets no punch through to three hosts counts as symmetric, whatever later tests find", () => {
  const record = recordOf("cone");
  for (const host of ["a", "a", "a", "b"]) record.punched(at(host), false);
  expect(record.nat).toBe("cone");
  record.punched(at("c"), false);
  record.tested(HOME, "cone");
  expect(record.nat).toBe("symmetric");
});

test("once a punch has come through, failures are taken to be the other ends'", () => {
  const record = recordOf("cone");
  record.punched(at("a"), true);
  for (const host of ["b", "c", "d", "e"]) record.punched(at(host), false);
  expect(record.nat).toBe("cone");
});

test("nothing that was learnt at one address counts at another", () => {
  const record = recordOf("public");
  for (const host of ["a", "b", "c"]) record.punched(at(host), false);
  record.tested("203.0.113.99:7400", "cone");
  expect(record.nat).toBe("cone");
});

test("edges that share this one's public address count one by one, and those of another site as one", () => {
  const record = recordOf("cone");
  for (const id of ["a", "b", "c"]) record.punched(at("203.0.113.99", id), false);
  expect(record.nat).toBe("cone");
  for (const id of ["d", "e"]) record.punched(at("203.0.113.5", id), false);
  expect(record.nat).toBe("symmetric");
});
