import { expect, test } from "vitest";
import { VirtualClock } from "../world/clock.ts";
import { Invariants } from "./invariants.ts";

const host = (id) => ({ contact: { id, role: "edge", key: id }, peer: { config: { uploadBps: 80_000 } } });
const block = (sequence) => ({ epoch: 1, sequence, encoded: { length: 888 } });
const broken = (invariants) => invariants.verdicts().flatMap(({ detail }) => detail ?? []);

function assign(child, parent, stripes, stripe) {
  const feeds = [{ parent: host(parent).contact, stripes, stripe }];
  return [host(child), { type: "tell", message: { body: { $case: "assignment", value: { feeds } } } }];
}

test("a cycle is found when it is on one stripe, or on a part of one", () => {
  const invariants = new Invariants(new VirtualClock());
  invariants.directed([assign("a", "b", 2, 0), assign("b", "c", 2, 0), assign("c", "a", 2, 1)]);
  expect(broken(invariants)).toEqual([]);
  invariants.directed([assign("c", "a", 16, 6)]);
  expect(broken(invariants)).toEqual(["At 0 s, c is its own ancestor for block 6."]);
});

test("a cycle of feeds that edges chose is let pass for a moment, and no longer", () => {
  const clock = new VirtualClock();
  const invariants = new Invariants(clock);
  const [a, b] = ["a", "b"].map((id) => invariants.watch(host(id)));
  const follow = (feed, id) => {
    const parent = { ...host(id).contact, attributes: {} };
    return { type: "subscribe", feed, parent, subscription: { stripes: 2, stripe: 1 } };
  };
  a(follow(1, "b"));
  b(follow(1, "a"));
  clock.run(1500);
  b({ type: "unsubscribe", feed: 1 });
  clock.run(3500);
  expect(broken(invariants)).toEqual([]);
  b(follow(2, "a"));
  clock.run(3000);
  expect(broken(invariants)).toEqual(["At 7 s, b has been its own ancestor for block 1 for 2 s."]);
});

test("a host may send its burst and its rate, and no more", () => {
  const clock = new VirtualClock();
  const invariants = new Invariants(clock);
  const acted = invariants.watch(host("a"));
  const send = (count) => Array.from({ length: count }, () => acted({ type: "send", held: { block: block(0) } }));
  send(6);
  clock.run(200);
  send(2);
  expect(broken(invariants)).toEqual([]);
  send(1);
  expect(broken(invariants)).toEqual(["At 0.2 s, a sent more than its upload."]);
});

test("a block may be skipped, but not played twice", () => {
  const invariants = new Invariants(new VirtualClock());
  const acted = invariants.watch(host("a"));
  for (const sequence of [1, 3, 3]) acted({ type: "play", block: block(sequence) });
  expect(broken(invariants)).toEqual(["At 0 s, a played block 3 after 3."]);
});
