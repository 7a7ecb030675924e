// The Gradient against random sampling (Payberah 3.4.4).
import { example, simulate } from "./simulations.ts";
import { printRows, under } from "./targets.ts";

const SEEDS = [1, 2, 3];
const { experiment } = example("gradient");

/** The seconds in which under 99% of the edges had 99% of their blocks. */
const unsettledSeconds = ({ timeline }) => timeline.filter(({ wellServed }) => (wellServed ?? 100) < 99).length;
const MEASURES = [
  ["seconds under 99% of edges", unsettledSeconds],
  ["shortest buffer for 99%, ms", ({ totals }) => totals.leastLatencyMs ?? Infinity, under],
];
/** Only subscriptions are counted, and the mesh pulls. */
const SWITCHES = ["parent switches", ({ totals }) => totals.parentSwitches, under];

for (const topology of ["MarketTree", "Mesh"]) {
  const channel = { overlay: { topology } };
  const runs = (sampling) =>
    Promise.all(
      SEEDS.map((seed) => simulate(example("gradient", { seed, channel, experiment: { ...experiment, sampling } }))),
    );
  const [gradient, random] = await Promise.all([runs("Gradient"), runs("Random")]);
  console.log(`\nSimulated: ${topology} with the Gradient and with random sampling, the mean of ${SEEDS.length} seeds`);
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
