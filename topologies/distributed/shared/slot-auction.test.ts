import { expect, test } from "vitest";
import { Stall } from "./slot-auction.ts";

const slot = (id, money) => ({ child: { id }, money });

function stallOf(...monies) {
  const stall = new Stall();
  stall.slots = 3;
  for (const money of monies) stall.bid(slot(`has ${money}`, money));
  return stall;
}

test("a slot costs nothing while one is free, and then the money of the poorest child", () => {
  expect([stallOf(2, 3).price, stallOf(2, 3, 4).price]).toEqual([0, 2]);
});

test("a bid must exceed the price, and displaces the poorest child", () => {
  const stall = stallOf(3, 2, 4);
  expect(stall.bid(slot("equal", 2))).toBeUndefined();
  expect(stall.bid(slot("richer", 5)).displaced.child.id).toBe("has 2");
  expect(stall.price).toBe(3);
});

test("a free rider's slot costs nothing, and it cannot win it back until it is cleared", () => {
  const stall = stallOf(2, 3, 9);
  stall.mark("has 9", true);
  expect(stall.bid(slot("poor", 1)).displaced.child.id).toBe("has 9");
  expect(stall.bid(slot("has 9", 9))).toBeUndefined();
  stall.mark("has 9", false);
  expect(stall.bid(slot("has 9", 9)).displaced.child.id).toBe("poor");
});

test("with fewer slots the poorest go, and with none no bid wins", () => {
  const stall = stallOf(3, 2, 4);
  stall.slots = 1;
  expect(stall.shed().map(({ money }) => money)).toEqual([2, 3]);
  stall.slots = 0;
  stall.shed();
  expect(stall.bid(slot("rich", 1000))).toBeUndefined();
});

test("a child's share is its upload over the strongest honest child's", () => {
  const stall = stallOf();
  const uploads = { weak: 1e6, strong: 4e6, rider: 8e6 };
  for (const [id, uploadBps] of Object.entries(uploads))
    stall.bid({ child: { id, attributes: { uploadBps } }, money: 1 });
  const shares = () => ["weak", "strong", "rider", "stranger"].map((id) => stall.shareOf(id)?.toFixed(2));
  expect(shares()).toEqual(["0.13", "0.50", "1.00", undefined]);
  stall.mark("rider", true);
  expect(shares()).toEqual(["0.25", "1.00", "0.00", undefined]);
  stall.release(({ child }) => child.id === "strong");
  expect(shares()).toEqual(["1.00", undefined, "0.00", undefined]);
});
