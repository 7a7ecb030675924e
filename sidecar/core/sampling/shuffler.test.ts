import { expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { Croupier } from "./croupier.ts";
import { Shuffler } from "./shuffler.ts";

const described = (ids, age = 0) => [...ids].map((id) => ({ item: { id }, age }));
const onWire = (ids, age = 0) => [...ids].map((id) => ({ contact: { id }, age }));
const idsOf = (view) =>
  view.items
    .map(({ id }) => id)
    .sort()
    .join("");

function shufflerOf(...subsets) {
  const shuffler = new Shuffler({ selfId: "me", random: seededRandom(1), maxAge: 50, isPublic: () => true });
  for (const subset of subsets) shuffler.merge(subset, true);
  return shuffler;
}

/** A public peer that has been sent these messages. Every record is signed but that of `x`. */
function croupierOf(...messages) {
  const croupier = new Croupier({ id: "me" }, true, seededRandom(1), ({ id }) => id !== "x");
  for (const message of messages) croupier.answer("caller", { public: [], private: [], estimates: [], ...message });
  return croupier;
}

const publicViewAfter = (...subsets) => croupierOf(...subsets.map((subset) => ({ public: subset }))).shuffler.public;

test("a full view gives up only what it has sent", () => {
  const shuffler = shufflerOf(described("abcde"), described("fghij"));
  shuffler.merge(described("vwxyz"), true, described(["me", "b", "gone", "g"]));
  expect(idsOf(shuffler.public)).toBe("acdefhijvw");
});

test("a view takes five of one message, and never its owner, an empty descriptor or a peer twice", () => {
  expect(idsOf(publicViewAfter(onWire("abcdefgh")))).toBe("abcde");
  expect(idsOf(publicViewAfter([...onWire(["me", "a", "a"]), { age: 0 }]))).toBe("a");
});

test("a public peer needs a signed record, and a private descriptor cannot displace it", () => {
  const { shuffler } = croupierOf({ public: onWire("ax", 5) }, { private: onWire(["a", "b".repeat(101)]) });
  expect([idsOf(shuffler.public), idsOf(shuffler.private)]).toEqual(["a", "a"]);
});

test("the oldest peer is asked first, and the younger of two descriptors counts", () => {
  const subsets = [onWire("a", 9), onWire("b", 5), onWire("c", 3), onWire("a", 1), onWire("c", 7)];
  const croupier = croupierOf(...subsets.map((subset) => ({ public: subset })));
  expect(Array.from({ length: 4 }, () => croupier.nextRound()?.croupier.id)).toEqual(["b", "c", "a", undefined]);
});

test("a subset has different peers, each a round older than in the view", () => {
  const shuffler = shufflerOf(described("abcde", 2), described("fghij", 2));
  shuffler.nextRound();
  const [subset, whole] = [5, 20].map((count) => shuffler.randomSubset([shuffler.public], count));
  expect(new Set(subset.map(({ item }) => item.id)).size).toBe(5);
  expect([...subset, ...whole].map(({ age }) => age)).toEqual(Array(15).fill(4));
});

test("a peer that nobody has heard from for 50 rounds is dropped", () => {
  const view = publicViewAfter(onWire("a", 49), onWire("b", 50), onWire("c", 2 ** 32 - 1));
  expect(idsOf(view)).toBe("ab");
  view.nextRound();
  expect(idsOf(view)).toBe("a");
});
