import fc from "fast-check";
import { expect, test } from "vitest";
import { childrenOf, leaderOf, levelOf, parentOf, SOURCE, verticesOf } from "./rule.ts";

const complete = (dimension) => ({ dimension, lastLevel: dimension, has: () => true });
const bits = (text) => parseInt(text, 2);

/** Pushes a block by the sending rule, one copy a turn, and returns the turns at which each vertex got it. */
function push(layout, stripe) {
  const turns = new Map();
  const send = (vertex, gotAt) =>
    childrenOf(layout, vertex, stripe).forEach((child, place) => {
      expect(parentOf(layout, child, stripe)).toBe(vertex);
      turns.set(child, [...(turns.get(child) ?? []), gotAt + place + 1]);
      send(child, gotAt + place + 1);
    });
  send(SOURCE, 0);
  return turns;
}

test("vertex 01001 forwards as in the thesis's figure 3.2", () => {
  expect([0, 1, 2, 3, 4].map((stripe) => childrenOf(complete(5), bits("01001"), stripe))).toEqual([
    ["11001", "01000"].map(bits),
    [],
    [],
    ["01011", "01101", "00001"].map(bits),
    [],
  ]);
});

test("a descendant list is passed along as in the thesis's example, skipping those who are not there", () => {
  const list = ["00011001", "00110010", "01100100", "11001000"].map(bits);
  const path = (present) => {
    const layout = { dimension: 8, lastLevel: 3, has: (vertex) => present.includes(vertex) };
    const steps = [childrenOf(layout, bits("00001001"), 0)[0]];
    while (levelOf(steps.at(-1)) === 3) steps.push(...childrenOf(layout, steps.at(-1), 0));
    return steps;
  };
  expect(path(list)).toEqual([...list, bits("00011000")]);
  expect(path([list[1], list[3]])).toEqual([list[1], list[3], bits("00011000")]);
  expect(path([])).toEqual([bits("00011000")]);
});

test.each([1, 2, 3, 4, 5, 6, 7, 8, 9, 10])(
  "in a complete cube of dimension %i the send order gets a block to all in n + 1 turns",
  (dimension) => {
    for (let stripe = 0; stripe < dimension; stripe++) {
      const turns = push(complete(dimension), stripe);
      expect(turns.size).toBe(2 ** dimension - 1);
      expect([...turns.values()].flat().length).toBe(turns.size);
      expect(Math.max(...[...turns.values()].flat())).toBe(dimension === 1 ? 1 : dimension + 1);
    }
  },
);

test("with any part of any last level, the sending rule reaches each vertex once, in n + 1 turns", () => {
  const layouts = fc.integer({ min: 1, max: 7 }).chain((dimension) =>
    fc.integer({ min: 1, max: dimension }).chain((lastLevel) =>
      fc.subarray(verticesOf(dimension, lastLevel)).map((last) => ({
        dimension,
        lastLevel,
        has: (vertex) => levelOf(vertex) < lastLevel || last.includes(vertex),
      })),
    ),
  );
  fc.assert(
    fc.property(layouts, fc.nat(), (layout, block) => {
      const present = Array.from({ length: 2 ** layout.dimension - 1 }, (_, index) => index + 1).filter(layout.has);
      const turns = push(layout, block % layout.dimension);
      expect([...turns.keys()].sort((a, b) => a - b)).toEqual(present);
      expect([...turns.values()].filter((got) => got.length > 1 || got[0] > layout.dimension + 1)).toEqual([]);
    }),
    { seed: 2012, numRuns: 300 },
  );
});

test("one failed vertex starves another on a single stripe that it forwards, which is why two convict", () => {
  const layout = complete(6);
  for (let victim = 1; victim < 64; victim++) {
    const ancestors = [];
    for (let stripe = 0; stripe < 6; stripe++) {
      if (childrenOf(layout, victim, stripe).length === 0) continue;
      for (let at = parentOf(layout, victim, stripe); at !== SOURCE; at = parentOf(layout, at, stripe))
        ancestors.push(at);
    }
    expect(new Set(ancestors).size).toBe(ancestors.length);
  }
});

test("a leader is the neighbour one level up", () => {
  for (let vertex = 1; vertex < 2048; vertex++) {
    const leader = leaderOf(vertex);
    expect([leader & vertex, levelOf(leader)]).toEqual([leader, levelOf(vertex) - 1]);
  }
});
