import { expect, test } from "vitest";
import { canLink } from "../../../../common/model/reachability.ts";
import { seededRandom } from "../../../../common/base/random.ts";
import { PeerLists } from "./peer-lists.ts";

function tracker(stratumOf) {
  const lists = new PeerLists(stratumOf);
  const random = seededRandom(1);
  let serial = 0;
  const add = (count, { zone = "", nat = "cluster", uploadBps = 1e6, lan } = {}) =>
    Array.from({ length: count }, () => {
      const record = { zone, attributes: { nat, uploadBps, lan: lan ?? (nat === "cluster" ? "" : `lan-${serial++}`) } };
      lists.put(record, record);
      return record;
    });
  return { lists, add, listFor: (record) => lists.listFor(record, record, random) };
}

test("an edge is told of the few that it can reach, and of no other", () => {
  const { add, listFor } = tracker();
  add(2000, { nat: "cone" });
  const open = add(2, { nat: "public" });
  const [hidden, mate] = add(2, { nat: "symmetric", lan: "shop" });
  const [inside, neighbour] = add(2);
  expect(new Set(listFor(hidden))).toEqual(new Set([...open, mate]));
  expect(new Set(listFor(inside))).toEqual(new Set([...open, neighbour]));
  expect(listFor(open[0]).every(({ attributes }) => canLink(attributes, open[0].attributes))).toBe(true);
});

test("a list leans to the edge's stratum and zone, and has the nearest strata on both sides", () => {
  const { add, listFor } = tracker();
  const [weak, own, strong] = [1e5, 1e6, 1e8].map((uploadBps) => add(50, { uploadBps, zone: "far" }));
  add(5000, { uploadBps: 1e10, zone: "far" });
  const near = add(50, { uploadBps: 1e10, zone: "here" });
  const list = listFor(add(1, { zone: "here" })[0]);
  const countOf = (records) => list.filter((record) => records.includes(record)).length;
  expect(Math.min(countOf(own), countOf(near))).toBeGreaterThanOrEqual(8);
  expect(Math.min(countOf(weak), countOf(strong))).toBeGreaterThanOrEqual(2);
  expect(list.length).toBeLessThanOrEqual(32);
});

test("with random sampling a list is as long, and leans to no stratum", () => {
  const { add, listFor } = tracker(() => 0);
  const [own] = [add(50), add(5000, { uploadBps: 1e10 })];
  const list = listFor(own[0]);
  expect(list.length).toBeGreaterThan(15);
  expect(list.filter((record) => own.includes(record)).length).toBeLessThan(3);
});

test("an edge that has gone is in no list, and the others stay", () => {
  const { lists, add, listFor } = tracker();
  const [first, ...others] = add(8);
  for (const index of [0, 6, 3]) lists.remove(others[index]);
  expect(new Set(listFor(first))).toEqual(new Set([1, 2, 4, 5].map((index) => others[index])));
});

test("an edge needs a new list when it moves, and not when its upload changes", () => {
  const { lists, add } = tracker();
  const [edge] = add(1);
  expect(lists.put(edge, { ...edge, attributes: { ...edge.attributes, uploadBps: 1e9 } })).toBe(false);
  expect(lists.put(edge, { ...edge, zone: "new" })).toBe(true);
});
