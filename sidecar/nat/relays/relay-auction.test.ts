import { expect, test } from "vitest";
import { Auctioneer, Bidder, RELAY_SLOTS } from "./relay-auction.ts";

/** Its children are 10 ms away, 11 ms, and so on. */
function full() {
  const auctioneer = new Auctioneer();
  for (let slot = 0; slot < RELAY_SLOTS; slot++) {
    expect([auctioneer.price, auctioneer.bid(`${10 + slot} ms`, 1 / (10 + slot))]).toEqual([0, { isWon: true }]);
  }
  return auctioneer;
}

/** Measures a relay and wins any bid. Returns the relays that are left, or nothing if there was no bid. */
function meet(bidder, id, roundTripMs, { price = 0, ratio = 0.2 } = {}) {
  bidder.onMeasured({ id }, roundTripMs, price);
  const offer = bidder.takeBestOffer(ratio);
  return offer && bidder.onWon(offer, ratio).map((relay) => relay.id);
}

test("a full relay's price is its furthest child's profit, and only a nearer bidder displaces that child", () => {
  const auctioneer = full();
  expect([auctioneer.price, auctioneer.bid("as far", 1 / 34)]).toEqual([1 / 34, { isWon: false }]);
  expect([auctioneer.bid("near", 1 / 5), auctioneer.price]).toEqual([{ isWon: true, displaced: "34 ms" }, 1 / 33]);
  auctioneer.release("near");
  expect(auctioneer.price).toBe(0);
});

test("a child that bids again keeps one slot", () => {
  const auctioneer = full();
  expect([auctioneer.bid("10 ms", 1 / 50), auctioneer.price]).toEqual([{ isWon: true }, 1 / 50]);
});

test("a bid that is no profit loses, and none counts for more than a round trip of 1 ms", () => {
  const auctioneer = new Auctioneer();
  expect([NaN, 0, -1].map((profit) => auctioneer.bid("liar", profit).isWon)).toEqual([false, false, false]);
  for (let slot = 0; slot < RELAY_SLOTS; slot++) auctioneer.bid(`liar-${slot}`, Infinity);
  expect(auctioneer.price).toBe(1);
});

test("a private peer keeps the two nearest relays, and switches only for a clear gain", () => {
  const bidder = new Bidder();
  expect([meet(bidder, "a", 60), meet(bidder, "b", 90), meet(bidder, "c", 80)]).toEqual([[], [], undefined]);
  expect([meet(bidder, "a", 10), meet(bidder, "d", 30)]).toEqual([undefined, ["b"]]);
  expect(bidder.relays).toEqual([{ id: "d" }, { id: "a" }]);
});

test("a private peer that loses a relay bids for one that it had passed over", () => {
  const bidder = new Bidder();
  for (const [id, roundTripMs] of Object.entries({ a: 10, b: 20, c: 90 })) meet(bidder, id, roundTripMs);
  bidder.onLost("a");
  expect([bidder.takeBestOffer(0.2).relay.id, bidder.takeBestOffer(0.2)]).toEqual(["c", undefined]);
});

test("bids go by net profit, never under the price, and a price below zero attracts none", () => {
  const bidder = new Bidder();
  const offers = { dear: [10, 0.09], free: [20, 0], beyond: [5, 0.5], bait: [200, -Infinity], junk: [1, NaN] };
  for (const [id, [roundTripMs, price]] of Object.entries(offers)) bidder.onMeasured({ id }, roundTripMs, price);
  expect(Array.from({ length: 4 }, () => bidder.takeBestOffer(0.2)?.relay.id)).toEqual([
    "free",
    "dear",
    "bait",
    undefined,
  ]);
});

test.each([
  [undefined, 1],
  [0.07, 1],
  [0.08, 2],
  [1, 2],
])("with a public share of %s, a private peer takes %i of the relays", (ratio, wanted) => {
  const bidder = new Bidder();
  for (const id of "abc") bidder.onWon({ relay: { id }, profit: 0.1, price: 0 }, ratio);
  expect(bidder.relays).toHaveLength(wanted);
});
