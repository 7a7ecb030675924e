// What delivery on demand and lending save 300 shops, and how well the plan foresees it.
import { example, offBy, plan, simulate } from "./simulations.ts";
import { atLeast, atMost, printRows } from "./targets.ts";

/** A tenth of the shops watch throughout, which is what a plan assumes. */
const STEADY = {
  duration: "90s",
  measureFrom: "60s",
  edges: [{ count: 30 }, { count: 270, watch: { until: "0s" } }],
};

const runs = Object.entries({
  always: { lendUpload: false, channel: { edge: { delivery: "Always", linger: undefined } } },
  "on demand": { lendUpload: false },
  "on demand, with lending": {},
}).map(([name, changes]) => [name, simulate(example("shops", { ...changes, measureFrom: "60s" }))]);
for (const [name, run] of runs) {
  const { totals, timeline, target } = await run;
  console.log(`\nSimulated: 300 shops, ${name}`);
  printRows([
    ["continuity, %", totals.continuity, atLeast(target.continuity)],
    ["cloud traffic, Mbit/s", (8 * totals.cloudBytes) / totals.seconds / 1e6],
    ["most pods rented", Math.max(...timeline.map(({ angels, helpers }) => angels + helpers))],
    ["cost an hour", totals.cost.perHour],
  ]);
}

console.log("\nSimulated: the plan for 300 shops of which 30 watch");
for (const lendUpload of [false, true]) {
  const scenario = example("shops", { ...STEADY, lendUpload });
  const planned = await plan(scenario.channel, 300, ["--watching", "10%", ...(lendUpload ? ["--lend"] : [])]);
  const { totals } = await simulate(scenario);
  const name = `off by, ${lendUpload ? "with" : "without"} lending, %`;
  printRows([[name, offBy(planned.costPerHour, totals.cost.perHour), atMost(10)]]);
}
