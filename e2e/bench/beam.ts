// BEAM's experiments (Purandare, sections 4.2 and 5.3). His own setting knows nothing of zones, so it is the blind run.
import { example, simulate } from "./simulations.ts";
import { atLeast, printRows, under } from "./targets.ts";

const PUBLISHED = { latencySeconds: 18, continuity: 99.98 };

const runs = [true, false].map((zoneBlind) => simulate(example("beam", { experiment: { zoneBlind } })));
const [blind, aware] = (await Promise.all(runs)).map(({ totals }) => totals);
const cutIn = (kind) => 100 * (1 - aware.crossZoneBytes[kind] / blind.crossZoneBytes[kind]);

for (const [name, totals] of Object.entries({ "blind to zones": blind, "in 20 zones": aware })) {
  console.log(`\nSimulated: BEAM's experiment with 4,096 peers, ${name}`);
  printRows([
    ["continuity, %", totals.continuity, atLeast(PUBLISHED.continuity)],
    ["least latency that serves, s", (totals.leastLatencyMs ?? Infinity) / 1000, under(PUBLISHED.latencySeconds / 2)],
    ["median delay, s", totals.delayMs.median / 1000],
    ["offload, %", totals.offload],
    ["control overhead, %", totals.control.overhead],
  ]);
}
printRows([
  ["cross-zone bytes are cut by, %", cutIn("total"), atLeast(80)],
  ["  between edges, %", cutIn("betweenEdges")],
]);
