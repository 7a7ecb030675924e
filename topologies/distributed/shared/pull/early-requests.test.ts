import { describe, expect, test } from "vitest";
import { seededRandom } from "../../../../common/base/random.ts";
import { PullExchange } from "./exchange.ts";

const BLOCK_MS = 25;
/** A second of blocks. */
const AHEAD = 40;
const recordOf = (serial: number) => ({
  id: `edge-${serial}`,
  role: "edge",
  attributes: { nat: "cluster", lan: "", uploadBps: 5e6, serial },
});
const [a, b] = [recordOf(1), recordOf(2)];

/** An edge with the suppliers `a` and `b`, that has had a second of blocks from `a`. It records what its exchange does. */
function child({ holdsRequests = true, areSlotsShort = false } = {}) {
  const held = new Map();
  const blocks = { isAtLastChance: () => false, next: 0, highest: -1, get: (sequence) => held.get(sequence) };
  const record = { pulls: [], early: new Map(), sent: [], avoided: [] };
  const exchange = new PullExchange({
    record: recordOf(0),
    random: seededRandom(1),
    config: { latencyMs: 3000, bitrateBps: 2e6, blocksPerSecond: 40, lastResorts: [{ role: "store" }] },
    strategyConfig: { stripes: 8 },
    sampler: { near: [] },
    blocks,
    upload: { debtMs: () => 0 },
    assignedFeeds: [],
    areSlotsShort,
    pull: ({ id }, sequence, _timeoutMs, done) => record.pulls.push({ id, sequence, done }),
    pullEarly: ({ id }, sequence, _timeoutMs, done) => record.early.set(sequence, { id, done }),
    send: ({ id }, { $case, value }) => record.sent.push({ id, [$case]: value }),
    avoid: (id) => record.avoided.push(id),
    requestFallback: () => undefined,
  });
  /** A supplier's map shows the blocks up to `last`. */
  const map = (from, last: number, nowMs: number): void => {
    const body = { first: 0, run: last + 1, bits: new Uint8Array(), loadMs: 0, holdsRequests };
    exchange.onMap(from, body, nowMs);
    exchange.advance(nowMs);
  };
  const deliver = (from, sequence: number, nowMs = sequence * BLOCK_MS + 10): void => {
    held.set(sequence, { block: { sequence, timestampMs: sequence * BLOCK_MS }, heldAtMs: nowMs });
    blocks.highest = Math.max(blocks.highest, sequence);
    while (held.has(blocks.next)) blocks.next++;
    exchange.onBlock(held.get(sequence), from, false);
    if (record.early.get(sequence)?.id === from.id) record.early.get(sequence).done(true, nowMs);
    exchange.advance(nowMs);
  };
  exchange.setSuppliers([a, b], 0);
  for (const supplier of [a, b]) map(supplier, -1, 0);
  for (let sequence = 0; sequence < AHEAD; sequence++) deliver(a, sequence);
  const sentOf = (kind: string) =>
    record.sent.filter((message) => kind in message).map(({ id, [kind]: value }) => [id, value]);
  return { ...record, exchange, map, deliver, sentOf };
}

describe("early requests", () => {
  test("go to the supplier of the block a second before, and a map then causes no other request", () => {
    const { early, pulls, map } = child();
    expect(early.get(AHEAD).id).toBe(a.id);
    for (const supplier of [a, b]) map(supplier, AHEAD, 1020);
    expect(pulls).toEqual([]);
  });

  test("and their messages never go to a supplier that has not said that it holds them", () => {
    const { early, sent, pulls, map, deliver } = child({ holdsRequests: false });
    for (let sequence = AHEAD; sequence < 200; sequence++) deliver(a, sequence);
    map(b, 200, 5100);
    expect([early.size, sent]).toEqual([0, []]);
    expect(pulls).toMatchObject([{ id: b.id, sequence: 200 }]);
  });

  test.each([
    ["stop at an edge that needs the store while slots are short", true, 1, false],
    ["go on at one that does not need it", true, 0, true],
    ["go on while slots are not short", false, 1, true],
  ])("%s", (_, areSlotsShort, storeShare, isAsked) => {
    const { early, deliver } = child({ areSlotsShort });
    for (let sequence = AHEAD; sequence < 300; sequence++)
      deliver(sequence % 10 < storeShare ? { id: "store", role: "store" } : a, sequence);
    expect(early.has(301)).toBe(isAsked);
  });

  test("are withdrawn when another supplier has had the block for a while, which is asked only after the refusal", () => {
    const { early, pulls, map, exchange, sentOf } = child();
    map(b, AHEAD, 1020);
    expect(sentOf("pullWithdrawal")).toEqual([]);
    map(b, AHEAD, 1120);
    expect([sentOf("pullWithdrawal"), pulls]).toEqual([[[a.id, { sequences: [AHEAD] }]], []]);
    early.get(AHEAD).done(false, 1150);
    exchange.advance(1150);
    expect(pulls).toMatchObject([{ id: b.id, sequence: AHEAD }]);
  });

  test("are withdrawn when the block comes from the store", () => {
    const { deliver, sentOf } = child();
    deliver({ id: "store", role: "store" }, AHEAD);
    expect(sentOf("pullWithdrawal")).toEqual([[a.id, { sequences: [AHEAD] }]]);
  });

  test("are all given up when their supplier does not answer a withdrawal", () => {
    const { early, pulls, map, sentOf } = child();
    for (const nowMs of [1020, 1120, 2100, 2120]) map(b, AHEAD, nowMs);
    expect(sentOf("pullWithdrawal").flatMap(([, { sequences }]) => sequences)).toEqual([...early.keys()]);
    expect(pulls).toMatchObject([{ id: b.id, sequence: AHEAD }]);
  });

  test("are made of another supplier at once when theirs is lost", () => {
    const { pulls, map, exchange, sentOf } = child();
    map(b, AHEAD, 1020);
    exchange.setSuppliers([b], 1040);
    exchange.advance(1040);
    expect(pulls).toMatchObject([{ id: b.id, sequence: AHEAD }]);
    expect(sentOf("pullWithdrawal")).toEqual([]);
  });

  test("let an edge ask for slow maps, until a block comes late", () => {
    const { deliver, sentOf } = child();
    const ratesOfB = () => sentOf("mapRate").flatMap(([id, { isSlow }]) => (id === b.id ? isSlow : []));
    for (let sequence = AHEAD; sequence < 200; sequence++) deliver(a, sequence);
    expect(ratesOfB()).toEqual([false, true]);
    deliver(a, 200, 200 * BLOCK_MS + 2000);
    expect(ratesOfB()).toEqual([false, true, false]);
  });
});
