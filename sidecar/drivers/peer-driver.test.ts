import { expect, test, vi } from "vitest";
import { MisconductReport_Kind } from "../../proto/generated/halocast/v1/session.ts";
import { PeerDriver } from "./peer-driver.ts";

const EDGE = { id: "parent", role: "edge", key: "parent" };
const STORE = { id: "store", role: "store", key: "store" };
const BLOCK = { epoch: 1, sequence: 9 };
const POINTER = { block: [], signature: [], location: "https://bucket.test/9" };
const FETCH = { type: "fetch", fetch: 1, from: EDGE, request: BLOCK, timeoutMs: 100 };
const SUBSCRIBE = { type: "subscribe", feed: 1, parent: EDGE, subscription: { epoch: 1 } };
const EVENTS = ["onFetchResult", "onFetchInvalid", "onPushedBlock", "onFeedForged", "onFeedClosed", "reopenFeed"];

const deliveryOf = (signed) => ({ block: [1], signature: [1], signed });

/** A driver on mock ports, which has carried out these actions. `events` lists what its peer has been told. */
function driving(...actions) {
  const events = [];
  const peer = Object.fromEntries(EVENTS.map((name) => [name, (...values) => void events.push([name, ...values])]));
  const timers = new Set<() => void>();
  const parents = { fetch: vi.fn(), subscribe: vi.fn(() => vi.fn()) };
  const bucket = { isReadable: true, read: vi.fn(), takeProbe: () => false };
  const driver = new PeerDriver({ ...peer, advance: () => actions.splice(0) }, () => ({
    clock: { now: () => 0, after: (_delayMs, callback) => (timers.add(callback), () => timers.delete(callback)) },
    alarm: { soon() {}, by() {} },
    keys: { verify: ({ signed }) => signed },
    observers: [],
    parents,
    bucket,
  }));
  driver.advance();
  const [, , call] = parents.fetch.mock.calls[0] ?? [];
  const [, subscription, onDelivery, onEnd] = parents.subscribe.mock.calls[0] ?? [];
  const timeOut = () => timers.forEach((callback) => callback());
  return { driver, events, bucket, call, subscription, onDelivery, onEnd, timeOut };
}

test("a block that comes after its fetch has timed out still reaches the peer", () => {
  const { events, call, timeOut } = driving(FETCH);
  expect(call.isWanted()).toBe(true);
  timeOut();
  expect(call.isWanted()).toBe(false);
  call.onAnswer(deliveryOf(BLOCK));
  expect(events).toEqual([undefined, BLOCK].map((block) => ["onFetchResult", 1, EDGE, block, 0]));
});

test("a fetch that both times out and is refused fails once, in either order", () => {
  const [first, second] = [driving(FETCH), driving(FETCH)];
  first.timeOut();
  for (const { call } of [first, second]) call.onAnswer(undefined);
  second.timeOut();
  for (const { events } of [first, second]) expect(events).toEqual([["onFetchResult", 1, EDGE, undefined, 0]]);
});

test.each([
  ["FORGED", undefined],
  ["REPLAYED", { ...BLOCK, sequence: 8 }],
])("a fetched block that is %s is reported, and kept from the peer", (kind, block) => {
  const { events, call } = driving(FETCH);
  call.onAnswer(deliveryOf(block));
  expect(events).toEqual([["onFetchInvalid", 1, EDGE, MisconductReport_Kind[kind], 0]]);
});

test("a pointer to the bucket from another edge is a forgery", () => {
  const { events, bucket, subscription, onDelivery } = driving(SUBSCRIBE);
  onDelivery(POINTER);
  expect([subscription.readsBucket, bucket.read.mock.calls, events]).toEqual([false, [], [["onFeedForged", 1, 0]]]);
});

test("the store's pointers are followed, and its feed is reopened when one cannot be read", () => {
  const { events, bucket, subscription, onDelivery } = driving({ ...SUBSCRIBE, parent: STORE });
  for (const block of [BLOCK, undefined]) {
    bucket.read.mockImplementation((pointer, _verify, done) => done(block, pointer));
    onDelivery(POINTER);
  }
  expect(subscription.readsBucket).toBe(true);
  expect(events).toEqual([
    ["onPushedBlock", 1, BLOCK, POINTER, 0],
    ["reopenFeed", 1],
  ]);
});

test("the end of a feed is reported only while the peer is subscribed to it", () => {
  const [open, cancelled] = [driving(SUBSCRIBE), driving(SUBSCRIBE, { type: "unsubscribe", feed: 1 })];
  for (const { onEnd } of [open, cancelled]) onEnd();
  expect([open.driver.parents, open.events]).toEqual([[EDGE], [["onFeedClosed", 1, 0]]]);
  expect([cancelled.driver.parents, cancelled.events]).toEqual([[], []]);
});
