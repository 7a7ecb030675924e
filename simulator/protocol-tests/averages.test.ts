import { expect, test } from "vitest";
import { INSTANCES, PERIOD_MS } from "../../sidecar/core/protocol/aggregation-periods.ts";
import { meanUploadOf, AggregationSeeder } from "../../sidecar/core/registrar/tuning/aggregation-seeder.ts";
import { SamplerSwarm } from "../testing/sampler-swarm.ts";

const PERIOD_S = PERIOD_MS / 1000;
/** The first whole period has ended, and every edge has sent a heartbeat since. */
const FIRST_RESULT_S = 2 * PERIOD_S + 2;

const errorOf = (estimate, truth) => Math.abs(estimate / truth - 1);
const rewriting = (change) => (note) =>
  note.body.$case === "averages"
    ? { ...note, body: { ...note.body, value: { ...note.body.value, ...change(note.body.value) } } }
    : note;

test.each([1, 2, 7])("a calm swarm of %i finds its size", (count) => {
  expect(new SamplerSwarm(1).populate(count).run(FIRST_RESULT_S).summary.edges).toBeCloseTo(count, 0);
});

test("every edge finds the shares of the uploads, and the mean window", () => {
  const kinds = [
    { uploadBps: 0, lastChanceMs: 1000 },
    { uploadBps: 0, lastChanceMs: 1000 },
    { uploadBps: 400e3, lastChanceMs: 2000 },
    { uploadBps: 20e6, lastChanceMs: 6000 },
  ];
  const swarm = new SamplerSwarm(2).populate(60, (index) => kinds[index % 4]).run(FIRST_RESULT_S);
  for (const { averages } of swarm.all) {
    expect(averages.uploads).toEqual([
      { uploadBps: 0, share: expect.closeTo(0.5, 1) },
      { uploadBps: expect.closeTo(400e3, -3), share: expect.closeTo(0.25, 1) },
      { uploadBps: expect.closeTo(20e6, -4), share: expect.closeTo(0.25, 1) },
    ]);
    expect(errorOf(averages.lastChanceMs, 2500)).toBeLessThan(0.03);
  }
});

test.each([
  ["in the cluster", 60, () => ({})],
  ["behind NAT", 50, (index) => ({ nat: index % 5 === 0 ? "public" : "symmetric" })],
])("%s, under churn, the size is within a twentieth in every period", (_name, count, attributesOf) => {
  const swarm = new SamplerSwarm(3).populate(count, attributesOf).churn(0.01);
  swarm.run(FIRST_RESULT_S - PERIOD_S);
  for (let period = 0; period < 3; period++)
    expect(errorOf(swarm.run(PERIOD_S).summary.edges, count)).toBeLessThan(0.05);
});

test("the size follows a crash of half of the swarm within two periods", () => {
  const swarm = new SamplerSwarm(4).populate(60).run(PERIOD_S + 2);
  for (const edge of swarm.some(30)) swarm.crash(edge);
  expect(errorOf(swarm.run(2 * PERIOD_S).summary.edges, 30)).toBeLessThan(0.05);
});

test.each([
  ["adds", 1e30],
  ["takes", -1e30],
])("an edge that %s all the mass it can moves the size by under a third", (_name, lie) => {
  const swarm = new SamplerSwarm(5).populate(100).run(5);
  swarm.some(1)[0].tamper = rewriting(({ isAnswer }) => ({ masses: Array(INSTANCES).fill(isAnswer ? -lie : lie) }));
  expect(errorOf(swarm.run(FIRST_RESULT_S - 5).summary.edges, 100)).toBeLessThan(1 / 3);
});

test("values that are no numbers, and classes that do not exist, spread to nobody", () => {
  const swarm = new SamplerSwarm(6).populate(40).run(5);
  const classes = [3, 36, 2 ** 32 - 1].map((index) => ({ index, share: NaN, fill: Infinity }));
  swarm.some(1)[0].tamper = rewriting(() => ({ masses: Array(500).fill(NaN), classes, window: NaN }));
  for (const { averages } of swarm.run(FIRST_RESULT_S - 5).all)
    expect([averages.edges, averages.lastChanceMs, meanUploadOf(averages)].every(Number.isFinite)).toBe(true);
});

test("the registrar takes the median of most edges' results, and keeps it for two periods", () => {
  const poll = new AggregationSeeder();
  const nowMs = 10 * PERIOD_MS;
  const say = (id, edges, uploadBps, share = 1) =>
    poll.heard(id, { period: 9, edges, uploads: [{ uploadBps, share }], lastChanceMs: edges }, nowMs);
  for (let repeat = 0; repeat < 9; repeat++) say("liar", 1e9, 1e12);
  say("unsound", 5, 1e6, 7);
  say("first", 4.9, 1e6);
  expect(poll.summarise(5, nowMs)).toBeUndefined();
  say("second", 5.1, 2e6);
  const summary = { period: 9, edges: 5.1, uploads: [{ uploadBps: 2e6, share: 1 }], lastChanceMs: 5.1 };
  expect(poll.summarise(5, nowMs)).toEqual(summary);
  expect(poll.summarise(5, nowMs + PERIOD_MS)).toEqual(summary);
  expect(poll.summarise(5, nowMs + 2 * PERIOD_MS)).toBeUndefined();
});

test("each instance of the averaging goes to one edge, and only as a period begins", () => {
  const poll = new AggregationSeeder();
  const instances = Array.from({ length: 200 }, (_, index) => poll.heard(`edge-${index >> 1}`, undefined, 0)?.instance);
  expect(instances.filter((instance) => instance !== undefined)).toEqual([...Array(INSTANCES).keys()]);
  expect(instances.slice(0, 4)).toEqual([0, undefined, 1, undefined]);
  expect(poll.heard("edge-0", undefined, 1.5 * PERIOD_MS)).toBeUndefined();
});
