import fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_PEERS } from "../../common/model/channel-limits.ts";
import { TOPOLOGY_NAMES } from "../../topologies/index.ts";
import { channelWith } from "../controller/testing/operator.ts";
import { forecastChannel } from "./channel-forecast.ts";
import { preScaleAt } from "./schedule.ts";

const SOURCE = { url: "sample:", bitrate: "4M", upload: "12M" };
const specWith = (fields) => channelWith({ source: SOURCE, edge: { upload: "6M" }, ...fields }).spec;

function raised(fields, raise) {
  const spec = structuredClone(fields);
  for (const [field, value] of Object.entries(raise)) {
    const [, section, name] = field.split(".");
    spec[section] = { ...spec[section], [name]: value };
  }
  return spec;
}

test("for any audience, the streams are within its size, and the limits that it is told to raise then hold it", () => {
  const count = fc.nat(150);
  const cases = fc.record({
    sites: fc.record({ public: count, cone: count, symmetric: count }, { requiredKeys: [] }),
    moreEdges: fc.integer({ min: 1, max: 400 }),
    fields: fc.record({
      edge: fc.record({ upload: fc.constantFrom("0", "1M", "3M", "4500k", "12M") }),
      angels: fc.record({ max: fc.nat(9), standby: fc.nat(2), upload: fc.constantFrom("100k", "20M") }),
      qos: fc.record({ latency: fc.constantFrom("300ms", "3s") }),
      overlay: fc.record({ topology: fc.constantFrom(...TOPOLOGY_NAMES) }),
      scaling: fc.record({ policy: fc.constantFrom("Adaptive", "CLive") }),
      cost: fc.record({ maxPerHour: fc.constantFrom(0, 3, 1000) }, { requiredKeys: [] }),
    }),
  });
  let limited = 0;
  const property = fc.property(cases, ({ sites, moreEdges, fields }) => {
    const audience = { edges: Object.values(sites).reduce((sum, one) => sum + one, moreEdges), sites };
    const { streams, limit, raise } = forecastChannel(specWith(fields), audience);
    expect(streams.cloud).toBeGreaterThanOrEqual(1);
    expect(streams.cloud + streams.missing).toBeLessThanOrEqual(audience.edges + 1e-9);
    if (!limit) return void expect([streams.missing, raise]).toEqual([0, {}]);
    limited++;
    expect(forecastChannel(specWith(raised(fields, raise)), audience)).toMatchObject({
      limit: undefined,
      streams: { missing: 0 },
    });
  });
  const numRuns = Number(process.env.PROPERTY_RUNS ?? 40);
  fc.assert(property, { seed: 1, numRuns });
  expect(limited).toBeGreaterThan(numRuns / 4);
});

test("the count to raise a limit to is the least that will do", () => {
  const forecastWith = (max) =>
    forecastChannel(specWith({ angels: { max }, helpers: { max: 0 } }), { edges: 80, sites: { symmetric: 80 } });
  const { raise } = forecastWith(8);
  const max = raise["spec.angels.max"];
  expect([Object.keys(raise).length, forecastWith(max).limit, forecastWith(max - 1).limit.reason]).toEqual([
    1,
    undefined,
    "MaxPods",
  ]);
});

test("edges behind NAT get larger pods, not more than have an outside port", () => {
  const { fleet, raise } = forecastChannel(specWith({ angels: { max: 500 } }), {
    edges: 800,
    sites: { symmetric: 800 },
  });
  expect([fleet.angel, raise]).toEqual([96, { "spec.angels.upload": "40M" }]);
});

test("edges are refused once they and the cloud pods are more than a source holds", () => {
  const spec = specWith({ angels: { min: 3 } });
  expect([5, 4].map((spare) => forecastChannel(spec, { edges: MAX_PEERS - spare }).refusedEdges)).toEqual([0, 1]);
});

test("a schedule warms pods for sites behind NAT, even beside a larger event that needs none, and names a limit", () => {
  const start = "1970-01-01T00:00:00Z";
  const schedule = [
    { start, edges: 400 },
    { start, edges: 40, sites: { symmetric: 40 } },
  ];
  const preScaleWith = (fields) => preScaleAt(specWith({ scaling: { schedule }, ...fields }), 0);
  expect(preScaleWith({})).toMatchObject({
    fleet: { angel: 8, helper: 1 },
    cause: `at ${start}, spec.scaling.schedule expects 40 edges at 40 sites (40 behind symmetric NAT)`,
  });
  expect(preScaleWith({ angels: { max: 2 }, helpers: { max: 0 } }).cause).toMatch(/Raise spec.angels.max to 9$/);
});
