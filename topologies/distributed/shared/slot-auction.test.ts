import { expect, test } from "vitest";
import { SlotAuction } from "./slot-auction.ts";

const slot = (id, money) => ({ child: { id }, money });

function auctionOf(...monies) {
  const auction = new SlotAuction();
  auction.slots = 3;
  for (const money of monies) auction.bid(slot(`has ${money}`, money));
  return auction;
}

test("a slot costs nothing while one is free, and then the money of the poorest child", () => {
  expect([auctionOf(2, 3).price, auctionOf(2, 3, 4).price]).toEqual([0, 2]);
});

test("a bid must exceed the price, and displaces the poorest child", () => {
  const auction = auctionOf(3, 2, 4);
  expect(auction.bid(slot("equal", 2))).toBeUndefined();
  expect(auction.bid(slot("richer", 5)).displaced.child.id).toBe("has 2");
  expect(auction.price).toBe(3);
});

test("a free rider's slot costs nothing, and it cannot win it back until it is cleared", () => {
  const auction = auctionOf(2, 3, 9);
  auction.markFreeRider("has 9", true);
  expect(auction.bid(slot("poor", 1)).displaced.child.id).toBe("has 9");
  expect(auction.bid(slot("has 9", 9))).toBeUndefined();
  auction.markFreeRider("has 9", false);
  expect(auction.bid(slot("has 9", 9)).displaced.child.id).toBe("poor");
});

test("with fewer slots the poorest go, and with none no bid wins", () => {
  const auction = auctionOf(3, 2, 4);
  auction.slots = 1;
  expect(auction.evictExcess().map(({ money }) => money)).toEqual([2, 3]);
  auction.slots = 0;
  auction.evictExcess();
  expect(auction.bid(slot("rich", 1000))).toBeUndefined();
});

test("a child's share is its upload over the strongest honest child's", () => {
  const auction = auctionOf();
  const uploads = { weak: 1e6, strong: 4e6, rider: 8e6 };
  for (const [id, uploadBps] of Object.entries(uploads))
    auction.bid({ child: { id, attributes: { uploadBps } }, money: 1 });
  const shares = () => ["weak", "strong", "rider", "stranger"].map((id) => auction.shareOf(id)?.toFixed(2));
  expect(shares()).toEqual(["0.13", "0.50", "1.00", undefined]);
  auction.markFreeRider("rider", true);
  expect(shares()).toEqual(["0.25", "1.00", "0.00", undefined]);
  auction.release(({ child }) => child.id === "strong");
  expect(shares()).toEqual(["1.00", undefined, "0.00", undefined]);
});
