import { expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { View } from "./view.ts";

const described = (ids, age = 0) => [...ids].map((id) => ({ contact: { id }, age }));
const idsOf = (view) =>
  view.contacts
    .map(({ id }) => id)
    .sort()
    .join("");

function viewOf(...batches) {
  const view = new View("me", seededRandom(1));
  for (const batch of batches) view.merge(batch, []);
  return view;
}

test("a full view gives up only what it has sent", () => {
  const view = viewOf(described("abcde"), described("fghij"));
  view.merge(described("vwxyz"), described(["me", "b", "gone", "g"]));
  expect(idsOf(view)).toBe("acdefhijvw");
});

test("a view takes five of one message, and never its owner, an empty descriptor or a peer twice", () => {
  expect(idsOf(viewOf(described("abcdefgh")))).toBe("abcde");
  expect(idsOf(viewOf([...described(["me", "a", "a"]), { age: 0 }]))).toBe("a");
});

test("the oldest is taken first, and the younger of two descriptors counts", () => {
  const view = viewOf(described("a", 9), described("b", 5), described("c", 3), described("a", 1), described("c", 7));
  expect(Array.from({ length: 4 }, () => view.takeOldest()?.id)).toEqual(["b", "c", "a", undefined]);
});

test("a subset has different peers, each a round older than in the view", () => {
  const view = viewOf(described("abcde", 2), described("fghij", 2));
  view.age();
  const subset = view.subset(5);
  expect(new Set(subset.map(({ contact }) => contact.id)).size).toBe(5);
  expect([...subset, ...view.subset(20)].map(({ age }) => age)).toEqual(Array(15).fill(4));
});

test("a peer that nobody has heard from for 50 rounds is dropped", () => {
  const view = viewOf(described("a", 49), described("b", 50), described("c", 2 ** 32 - 1));
  expect(idsOf(view)).toBe("ab");
  view.age();
  expect(idsOf(view)).toBe("a");
});
