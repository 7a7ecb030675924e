// CLive's experiment (Payberah, section 4.5): 1,000 peers for 600 s, of which 1% crash and come back each second.
import { example, simulate } from "./simulations.ts";
import { atLeast, atMost, printRows } from "./targets.ts";

const SOURCE_BPS = 5e6;
const CHURN = { joinOver: "10s", stay: "100s", away: "0s" };
const slots = (count) => ({ upload: count * 100e3 });
const DISTRIBUTIONS = {
  "the real trace": { edges: example("clive").edges, edge: {} },
  "8 slots each": { edges: [{ count: 1000, ...CHURN }], edge: slots(8) },
  "4 to 13 slots": {
    edges: Array.from({ length: 10 }, (_, index) => ({ count: 100, ...slots(4 + index), ...CHURN })),
    edge: {},
  },
};

async function compare({ edges, edge }) {
  const run = (channel) => simulate(example("clive", { edges, channel: { edge, ...channel } }));
  const [adaptive, clive] = ["Adaptive", "CLive"].map((policy) => run({ scaling: { policy } }));
  // A policy acts only by renting, so a run that rents nothing is the store-only run, event for event.
  const rentsNothing = (await adaptive).timeline.every(({ angels, helpers }) => angels + helpers === 0);
  const storeOnly = rentsNothing ? adaptive : run({ angels: { max: 0 }, helpers: { max: 0 } });
  return (await Promise.all([storeOnly, clive, adaptive])).map(({ totals }) => totals);
}

const comparisons = Object.entries(DISTRIBUTIONS).map(([name, distribution]) => [name, compare(distribution)]);
for (const [name, comparison] of comparisons) {
  const [storeOnly, clive, adaptive] = await comparison;
  // No overlay could give the store less to do than the floor, less what the source sends, each block a request.
  const { usage, floorBytes, cost } = storeOnly;
  const storeShare = Math.max(0, 1 - (SOURCE_BPS * storeOnly.seconds) / 8 / floorBytes);
  const ideal = cost.floor + (storeShare > 0 ? (cost.requests * storeShare * floorBytes) / usage.cloudBytes : 0);
  const saved = (total, against = cost.total) => 100 * (1 - total / against);
  console.log(`\nSimulated: CLive's experiment with ${name}`);
  printRows([
    [
      "worst long-lived peer, %",
      Math.min(...[storeOnly, clive, adaptive].map((totals) => totals.worstContinuity)),
      atLeast(99),
    ],
    ["cost of the store only", storeOnly.cost.total],
    ["  if it sent only the floor", ideal],
    ["cost of CLive", clive.cost.total],
    ["cost of Adaptive", adaptive.cost.total, atMost(Math.min(storeOnly.cost.total, clive.cost.total))],
    ["cost of the floor", adaptive.cost.floor],
    ["the floor would save, %", saved(adaptive.cost.floor)],
    ["CLive saves, %", saved(clive.cost.total)],
    ["Adaptive saves, %", saved(adaptive.cost.total), saved(adaptive.cost.floor) >= 45 && atLeast(45)],
    ["  against that ideal store, %", saved(adaptive.cost.total, ideal)],
  ]);
}
