import { describe, expect, test } from "vitest";
import { canLinkTo } from "../../common/model/peer-record.ts";
import { levelOf } from "../../sidecar/core/sampling/gradient.ts";
import { SamplerSwarm, CONFIG } from "../testing/sampler-swarm.ts";

const mean = (values) => values.reduce((sum, value) => sum + Number(value), 0) / values.length;
const level = ({ attributes }) => levelOf(attributes.uploadBps, CONFIG.bitrateBps);
const known = ({ sampler }) => [...sampler.similar, ...sampler.fingers, ...sampler.near, ...sampler.sampled];
const deadShare = (swarm) => mean(swarm.all.flatMap((edge) => known(edge).map(({ id }) => !swarm.edges.has(id))));
const similarShare = (swarm) =>
  mean(
    swarm.all.flatMap(({ record, sampler }) =>
      sampler.similar.map((one) => [0, 1].includes(level(one) - level(record))),
    ),
  );

/** The edges that can be found from one, by following views. */
function reached(swarm) {
  const found = new Set(swarm.some(1));
  for (const edge of found) for (const { id } of known(edge)) if (swarm.edges.has(id)) found.add(swarm.edges.get(id));
  return found.size;
}

/** The exchanges that an edge begins in a second. */
function paceOver(swarm, seconds) {
  const { exchanges } = swarm.counts;
  return (swarm.run(seconds).counts.exchanges - exchanges) / swarm.edges.size / seconds;
}

test("the thesis's ten uploads are ten levels, and a gigabit is not thousands more", () => {
  const levels = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10].map((step) => levelOf(step * 128_000, 512_000));
  expect(levels).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
  expect(levelOf(1e9, 512_000)).toBe(29);
});

describe("views", () => {
  test("hold an edge's own level and the next, a finger to each level above, and its zone, within seconds", () => {
    const swarm = new SamplerSwarm(1).populate(150, (index) => ({ zone: `zone-${index % 5}` })).run(10);
    expect(similarShare(swarm)).toBeGreaterThan(0.9);
    for (const view of ["fingers", "near"]) expect(swarm.all.flatMap(({ sampler }) => sampler[view])).not.toEqual([]);
    const missing = swarm.all.map(({ record, sampler }) => {
      const levels = new Set([...sampler.similar, ...sampler.fingers].map(level).filter((one) => one > level(record)));
      expect(sampler.fingers.filter((finger) => level(finger) <= level(record))).toEqual([]);
      expect(sampler.near.filter(({ zone }) => zone !== record.zone)).toEqual([]);
      return 10 - level(record) - levels.size;
    });
    expect(mean(missing)).toBeLessThan(0.1);
    expect(mean(swarm.all.map(({ sampler }) => sampler.near.length))).toBeGreaterThan(14);
    const sampled = swarm.all.flatMap(({ record, sampler }) => sampler.sampled.map(({ zone }) => zone === record.zone));
    expect(mean(sampled)).toBeLessThan(0.3);
  });

  test("ignore levels with random sampling", () => {
    const swarm = new SamplerSwarm(1, () => 0).populate(100).run(15);
    expect(similarShare(swarm)).toBeLessThan(0.35);
    expect(swarm.all.flatMap(({ sampler }) => sampler.fingers)).toEqual([]);
  });

  test.each([2, 3, 8])("hold every other edge of a swarm of %i, for good", (count) => {
    const swarm = new SamplerSwarm(2).populate(count).run(8);
    for (let second = 0; second < 90; second++)
      expect(swarm.run(1).all.map(({ sampler }) => sampler.similar.length)).toEqual(Array(count).fill(count - 1));
  });

  test("drop an avoided edge, and do not take it back on others' word", () => {
    const swarm = new SamplerSwarm(3).populate(6).run(10);
    const [edge, { record }] = swarm.all;
    expect(known(edge)).toContain(record);
    edge.avoided.add(record.id);
    edge.sampler.forget(record.id);
    expect(known(edge)).not.toContain(record);
    expect(known(swarm.run(30).all[0])).not.toContain(record);
  });
});

describe("failures", () => {
  test("after half of the swarm crashes, the rest run fast rounds, shed the dead and stay whole without the registrar", () => {
    const swarm = new SamplerSwarm(4).populate(100).run(15);
    const settled = paceOver(swarm, 12);
    expect(settled).toBeLessThan(0.18);
    swarm.hasRegistrar = false;
    for (const edge of swarm.some(50)) swarm.crash(edge);
    expect(paceOver(swarm, 30)).toBeGreaterThan(1.3 * settled);
    expect(deadShare(swarm)).toBeLessThan(1 / 3);
    // A finger stays until it is used or replaced.
    const viewed = swarm.run(35).all.flatMap(({ sampler }) => [...sampler.similar, ...sampler.sampled]);
    expect(viewed.filter(({ id }) => !swarm.edges.has(id))).toEqual([]);
    expect(reached(swarm)).toBe(50);
  });

  test("under 1% of silent crashes a second, four records in five are of the living", () => {
    const swarm = new SamplerSwarm(5).populate(100).churn(0.01).run(60);
    expect(paceOver(swarm, 30)).toBeLessThan(0.3);
    expect(deadShare(swarm)).toBeLessThan(0.2);
  });

  test("an edge that is alone asks the registrar less and less", () => {
    const swarm = new SamplerSwarm(6).populate(1).run(300);
    expect(swarm.counts.bootstrapList).toBeGreaterThan(3);
    expect(swarm.counts.bootstrapList).toBeLessThan(10);
  });
});

describe("behind NAT", () => {
  test.each([
    ["a tenth public", (index) => (index % 10 === 0 ? "public" : ["cone", "symmetric", "cluster"][index % 3])],
    ["none that can be dialled", () => "cone"],
  ])("with %s, each edge keeps a sample, and only those that it can link to", (_name, natOf) => {
    const swarm = new SamplerSwarm(7).populate(60, (index) => ({ nat: natOf(index) })).run(2);
    swarm.hasRegistrar = false;
    for (const edge of swarm.run(80).all) {
      expect(edge.sampler.sampled.length).toBeGreaterThan(4);
      expect(known(edge).filter((record) => !canLinkTo(edge.record, record))).toEqual([]);
    }
    expect(reached(swarm)).toBeGreaterThan(55);
  });

  test("edges that cannot link at all call nobody", () => {
    const swarm = new SamplerSwarm(8).populate(5, () => ({ nat: "symmetric" })).run(30);
    expect(swarm.counts.exchanges).toBe(0);
  });
});

describe("cheats", () => {
  const pushing = (records) => (message) =>
    message.body.$case === "sampling"
      ? { records, body: { ...message.body, value: { ...message.body.value, ages: records.map(() => 0) } } }
      : message;

  test("a twentieth that pass off the dead as fresh leave most records alive", () => {
    const swarm = new SamplerSwarm(9).populate(120).run(10);
    const dead = swarm.some(20);
    for (const edge of dead) swarm.crash(edge);
    for (const cheat of swarm.some(5)) cheat.tamper = pushing(dead.map(({ record }) => record));
    expect(deadShare(swarm.run(80))).toBeLessThan(0.25);
    expect(reached(swarm)).toBeGreaterThan(95);
  });

  test("a twentieth that pass off one another as fresh do not take over the sample", () => {
    const swarm = new SamplerSwarm(10).populate(100).run(10);
    const cheats = swarm.some(5);
    const records = cheats.map(({ record }) => record);
    for (const cheat of cheats) cheat.tamper = pushing(records);
    const sampled = swarm.run(80).all.flatMap(({ sampler }) => sampler.sampled);
    expect(mean(sampled.map((record) => records.includes(record)))).toBeLessThan(0.3);
  });

  test("answers that were not asked for, and a flood of requests, bring in few records", () => {
    const [edge] = new SamplerSwarm(11).populate(1).run(2).all;
    const [{ record: from }, ...others] = new SamplerSwarm(11).populate(101).run(1).all.reverse();
    const send = (isAnswer) => {
      for (const { record } of others)
        edge.sampler.onMessage({ from, body: { view: 0, isAnswer, ages: [0] }, records: [record] });
    };
    send(true);
    expect(known(edge)).toEqual([]);
    send(false);
    expect(edge.sampler.sampled).toHaveLength(4);
  });
});
