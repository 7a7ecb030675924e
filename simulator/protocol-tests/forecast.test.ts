import { expect, test } from "vitest";
import { forecastChannel } from "../../operator/forecast/channel-forecast.ts";
import { costsOf, totalOf } from "../../operator/scaling/costs.ts";
import { run, scenarioWith } from "../testing/run-scenario.ts";

const SOURCE = { url: "sample:", bitrate: "500k", upload: "1.5M" };
const NATS = { public: "Public", cone: "Cone", symmetric: "Symmetric", routed: "Symmetric" };

/** The forecast for sites of so many edges each, and the simulator's totals once scaling has come to rest. */
function both(sites, size, fields) {
  const edges = Object.entries(sites).map(([nat, count]) => ({
    nat: NATS[nat],
    ...(nat === "routed" && { wan: "company" }),
    count: count * size,
    zones: Array.from({ length: count }, (_, index) => `${nat}-${index}`),
  }));
  const channel = { source: SOURCE, angels: { upload: "2.5M" }, store: { upload: "5M" }, ...fields };
  const scenario = { duration: "50s", measureFrom: "40s", podStartup: "2s", edges, channel };
  const spec = scenarioWith(scenario).channel;
  const expected = forecastChannel(spec, { edges: edges.reduce((sum, { count }) => sum + count, 0), sites });
  return { ...expected, perHour: totalOf(costsOf(expected.hour, spec.cost)), totals: run(scenario).totals };
}

test.each([
  [{ symmetric: 20 }, 1, "750k", "MultiTree"],
  [{ cone: 10, symmetric: 10 }, 1, "750k", "MultiTree"],
  [{ public: 3, cone: 7, symmetric: 10 }, 1, "750k", "MultiTree"],
  [{ public: 10, symmetric: 10 }, 1, "750k", "MultiTree"],
  [{ routed: 14, symmetric: 6 }, 1, "750k", "MultiTree"],
  [{ cone: 6 }, 4, "375k", "MultiTree"],
  [{ symmetric: 6 }, 4, "200k", "MultiTree"],
  [{ public: 1, cone: 2, symmetric: 4 }, 4, "750k", "Hypercube"],
])(
  "the forecast for %j, with %i edges of %s each, in a %s, agrees with the simulator",
  (sites, size, upload, topology) => {
    const cost = { podPerHour: 0.01 };
    const { perHour, streams, inputs, totals } = both(sites, size, { edge: { upload }, overlay: { topology }, cost });
    expect([streams.missing, totals.continuity]).toEqual([0, 100]);
    expect(Math.abs(perHour / totals.cost.perHour - 1)).toBeLessThan(0.1);
    expect(Math.abs(100 * (1 - streams.cloud / inputs.edges) - totals.offload)).toBeLessThan(2);
  },
);

test("where no pod may be rented, neither the forecast nor the simulator counts undelivered bytes as offload", () => {
  const { streams, totals } = both({ cone: 40 }, 1, {
    edge: { upload: "175k" },
    angels: { max: 0 },
    helpers: { max: 0 },
  });
  const peersPercent = (100 * (40 - streams.cloud - streams.missing)) / 40;
  expect(peersPercent).toBeLessThan((100 * 175) / 500);
  expect(totals.offload).toBeLessThan(peersPercent);
  expect(totals.continuity).toBeLessThan(100 * (1 - streams.missing / 40));
});
