import { expect, test } from "vitest";
import { divergenceOf, lineageIn, MAX_TERMS, termAt } from "./lineage.ts";

/** Terms from pairs of an epoch and its first sequence. */
const terms = (...pairs) => pairs.map(([epoch, firstSequence]) => ({ epoch, firstSequence, publicKey: "", log: 1 }));

test("each sequence belongs to the latest term that has begun by then", () => {
  // The third term began before any block of the second had reached its source.
  const lineage = terms([1, 10], [2, 100], [3, 98]);
  expect([9, 10, 97, 98, 100].map((sequence) => termAt(lineage, sequence)?.epoch)).toEqual([undefined, 1, 1, 3, 3]);
});

test.each([
  ["are the same", terms([1, 0], [2, 50]), Infinity],
  ["differ by a later term", terms([1, 0], [2, 50], [3, 80]), 80],
  ["went on from one term in two ways", terms([1, 0], [3, 60]), 50],
  ["share only their last term", terms([2, 50]), Infinity],
  ["share no term", terms([7, 0]), undefined],
])("two lineages that %s", (_how, other, sequence) => {
  const one = terms([1, 0], [2, 50]);
  expect([divergenceOf(one, other), divergenceOf(other, one)]).toEqual([sequence, sequence]);
});

test("an epoch stands alone unless its Welcome has a lineage that ends with it", () => {
  const alone = [{ epoch: 9, firstSequence: 0, publicKey: "key", log: 9 }];
  const welcomed = (lineage) => lineageIn({ epoch: 9, publicKey: "key", lineage });
  expect([welcomed(undefined), welcomed({ terms: terms([8, 0]) })]).toEqual([alone, alone]);
  const long = terms(...Array.from({ length: 10 }, (_, epoch) => [epoch, 10 * epoch]));
  expect(welcomed({ terms: long })).toEqual(long.slice(-MAX_TERMS));
});
