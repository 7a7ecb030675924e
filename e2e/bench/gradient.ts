// The Gradient against random sampling (Payberah 3.4.4): with his uploads, and where strong edges are rare.
import { example, simulate } from "./simulations.ts";
import { printRows, under } from "./targets.ts";

const SEEDS = [1, 2, 3];

const MEASURES = [
  ["edges under 99% continuity, %", ({ totals }) => 100 - totals.wellServed],
  ["median delay, ms", ({ totals }) => totals.delayMs.median],
  ["99th percentile, ms", ({ totals }) => totals.delayMs.p99, under],
];
/** Only subscriptions are counted, and the mesh pulls. */
const SWITCHES = ["parent switches", ({ totals }) => totals.parentSwitches, under];

async function compare(scenario, topology) {
  const { experiment } = example(scenario);
  const channel = { overlay: { topology } };
  const runs = (sampling) =>
    Promise.all(
      SEEDS.map((seed) => simulate(example(scenario, { seed, channel, experiment: { ...experiment, sampling } }))),
    );
  const [gradient, random] = await Promise.all([runs("Gradient"), runs("Random")]);
  console.log(`\nSimulated: ${scenario}.yaml in a ${topology}, the mean of ${SEEDS.length} seeds`);
  printRows(
    [...MEASURES, ...(topology === "Mesh" ? [] : [SWITCHES])].flatMap(([name, measure, target]) => {
      const mean = (outcomes) => outcomes.reduce((sum, outcome) => sum + measure(outcome), 0) / SEEDS.length;
      return [
        [name, mean(gradient), target?.(mean(random))],
        ["  at random", mean(random)],
      ];
    }),
  );
}

for (const scenario of ["gradient", "gradient-rare-strong"])
  for (const topology of ["MarketTree", "Mesh"]) await compare(scenario, topology);
