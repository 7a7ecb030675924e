import { describe, expect, test } from "vitest";
import { seededRandom } from "../../../../common/base/random.ts";
import { holds } from "./buffer-map.ts";
import { CloudShare } from "./cloud-share.ts";
import { PullExchange } from "./exchange.ts";
import { importRanks } from "./import-ranks.ts";

const BLOCK_MS = 25;

function recordOf(serial, zone = "", uploadBps = 5e6) {
  return { id: `edge-${serial}`, role: "edge", zone, attributes: { nat: "cluster", lan: "", uploadBps, serial } };
}

/** An edge that has block 0, and the blocks in `has`. It records what its exchange does. */
function edge({ zone, has = [], assignedFeeds = [], debtMs = 7 } = {}) {
  const held = (sequence) => ({ block: { sequence, timestampMs: sequence * BLOCK_MS }, heldAtMs: 0 });
  const context = {
    record: recordOf(0, zone),
    random: seededRandom(1),
    config: { latencyMs: 3000, bitrateBps: 4e6, blocksPerSecond: 40, lastResorts: [{ role: "store" }] },
    strategyConfig: { stripes: 8 },
    sampler: { near: [] },
    blocks: {
      isAtLastChance: () => false,
      next: 1,
      highest: Math.max(0, ...has),
      get: (n) => (n === 0 || has.includes(n) ? held(n) : undefined),
    },
    upload: { debtMs: () => debtMs },
    assignedFeeds,
    pulls: [],
    sent: [],
    avoided: [],
    wanted: [],
    pull: (from, sequence, timeoutMs, done) => context.pulls.push({ id: from.id, sequence, timeoutMs, done }),
    send: (to, { value }) => context.sent.push({ id: to.id, ...value }),
    avoid: (id) => context.avoided.push(id),
    requestFallback: (stripes) => (context.wanted = stripes),
  };
  const exchange = new PullExchange(context);
  /** Each offer is a supplier, the blocks that it has, and its load. Returns the pulls that follow. */
  const offer = (offers, nowMs) => {
    const before = context.pulls.length;
    exchange.setSuppliers(
      offers.map(([record]) => record),
      nowMs,
    );
    for (const [from, [first, last = first], loadMs = 0] of offers)
      exchange.onMap(from, { first, run: last - first + 1, bits: new Uint8Array(), loadMs }, nowMs);
    exchange.advance(nowMs);
    return context.pulls.slice(before).map(({ id, sequence }) => `${sequence} of ${id}`);
  };
  return { context, exchange, offer };
}

describe("pulling", () => {
  const [a, b, c] = [1, 2, 3].map((serial) => recordOf(serial));

  test("after a rewind neither the edge's map nor its supplier's shows a void block", () => {
    const has = [1, 2, 3, 4, 5];
    const { context, exchange, offer } = edge({ has });
    context.blocks.next = 6;
    exchange.setChildren([b]);
    expect(offer([[a, [0, 5]]], 150)).toEqual([]);
    has.length = 2;
    Object.assign(context.blocks, { next: 3, highest: 2 });
    exchange.onRewind(3, 200);
    exchange.setSuppliers([a, c], 200);
    exchange.onMap(c, { first: 0, run: 3, bits: new Uint8Array(), loadMs: 0 }, 200);
    exchange.advance(400);
    const map = context.sent.findLast(({ id }) => id === b.id);
    expect([[2, 3, 5].map((sequence) => holds(map, sequence)), context.pulls]).toEqual([[true, false, false], []]);
  });

  test("a map shows just the blocks that the edge has, and its load", () => {
    const { context, exchange } = edge({ has: [3, 12] });
    exchange.setChildren([a]);
    exchange.advance(0);
    const [map] = context.sent;
    expect(Array.from({ length: 30 }, (_, n) => n).filter((n) => n > 0 && holds(map, n))).toEqual([3, 12]);
    expect(map.loadMs).toBe(7);
  });

  test("a block is asked for once, of the least loaded supplier, and of another after a refusal", () => {
    const { context, offer } = edge();
    const offers = [
      [a, [1], 30],
      [b, [1], 5],
    ];
    expect(offer(offers, 100)).toEqual(["1 of edge-2"]);
    expect(offer(offers, 150)).toEqual([]);
    context.pulls[0].done(false, 160);
    expect(offer(offers, 170)).toEqual(["1 of edge-1"]);
  });

  test("the rarest block is asked for first", () => {
    const offers = [
      [a, [1, 3]],
      [b, [1, 2]],
      [c, [1, 2]],
    ];
    expect(edge().offer(offers, 100)[0]).toBe("3 of edge-1");
  });

  test("a busy supplier is asked only for young blocks and urgent ones", () => {
    const askedAt = (nowMs) => edge({ has: [2], debtMs: 100 }).offer([[a, [1], 200]], nowMs).length;
    expect([100, 900, 1500].map(askedAt)).toEqual([1, 0, 1]);
  });

  test("an edge whose own uplink is idle takes one rare block even from a busy supplier", () => {
    const offers = [
      [a, [1], 200],
      [b, [2], 200],
    ];
    expect(edge({ has: [3] }).offer(offers, 900)).toHaveLength(1);
    expect(edge({ has: [3], debtMs: 100 }).offer(offers, 900)).toEqual([]);
  });

  test("a block that a feed pushes is pulled only when it is overdue, and not at its last chance", () => {
    const askedAt = (nowMs) =>
      edge({ has: [2], assignedFeeds: [{ stripes: 8, stripe: 1 }] }).offer([[a, [1]]], nowMs).length;
    expect([500, 1500, 2400].map(askedAt)).toEqual([0, 1, 0]);
  });

  test("a supplier in the edge's zone is preferred to one with less load", () => {
    const offers = [
      [recordOf(1, "west"), [1], 0],
      [recordOf(2, "east"), [1], 40],
    ];
    expect(edge({ zone: "east" }).offer(offers, 100)).toEqual(["1 of edge-2"]);
  });

  test.each([
    ["lets pulls time out is avoided", 1, ["edge-1"]],
    ["refuses them is not", 0, []],
  ])("a supplier that %s", (_, share, avoided) => {
    const { context, offer } = edge();
    for (const nowMs of [0, 2000]) {
      offer([[a, [1]]], nowMs);
      const { done, timeoutMs } = context.pulls.at(-1);
      done(false, nowMs + share * timeoutMs);
    }
    expect(context.pulls).toHaveLength(2);
    expect(context.avoided).toEqual(avoided);
  });

  test("a map that is too large, or has no valid numbers, is ignored", () => {
    const { context, exchange } = edge();
    exchange.setSuppliers([a], 0);
    const sound = { first: 1, run: 5, bits: new Uint8Array(), loadMs: 0 };
    for (const [index, flaw] of [{ run: Infinity }, { loadMs: NaN }, { bits: new Uint8Array(1025) }].entries()) {
      exchange.onMap(a, { ...sound, ...flaw }, 100 * index);
      exchange.advance(100 * index);
    }
    expect(context.pulls).toEqual([]);
    exchange.onMap(a, sound, 300);
    exchange.advance(300);
    expect(context.pulls).not.toEqual([]);
  });
});

test("edges that know one another agree on one importer of each block, and never on one without upload", () => {
  const records = [recordOf(1), recordOf(2), recordOf(3), recordOf(4, "", 0)];
  const ranks = records.map((record) => {
    const others = records.filter((other) => other !== record);
    return importRanks(record, others);
  });
  for (let sequence = 0; sequence < 32; sequence++)
    expect(ranks.map((own) => own[sequence]).sort()).toEqual([0, 1, 2, 3]);
  expect(ranks.map((own) => own.includes(0))).toEqual([true, true, true, false]);
});

test("only a shortage that lasts is asked of the cloud, a little at first, and the fallback feeds go back when suppliers are idle", () => {
  const { context } = edge();
  const share = new CloudShare(context);
  const after = (periods, arrivalStats) => {
    for (let period = 0; period < periods; period++)
      share.review({ shortfall: 0, urgent: 0, idle: 0, ...arrivalStats });
    return context.wanted.length;
  };
  expect(after(2, { shortfall: 0.5 }) + after(1, {})).toBe(0);
  expect(after(3, { shortfall: 0.5 })).toBeLessThanOrEqual(1);
  expect(after(2, { shortfall: 0.5 })).toBeGreaterThanOrEqual(3);
  expect(after(12, { idle: 0.5 })).toBe(0);
});
