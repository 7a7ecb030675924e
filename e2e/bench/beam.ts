// BEAM's experiments (Purandare, sections 4.2 and 5.3). His own setting knows nothing of zones, so it is the blind run.
import { example, simulate } from "./simulations.ts";
import { atLeast, printRows, under } from "./targets.ts";

const PUBLISHED = { latencySeconds: 18, continuity: 99.98 };

/** Blind placement sends the same share across zones at any size, so it is run with a tenth of the peers. */
const edges = example("beam").edges.map((group) => ({ ...group, count: Math.round(group.count / 10) }));
const runs = [example("beam", { edges, experiment: { zoneBlind: true } }), example("beam")].map(simulate);
const [blind, aware] = (await Promise.all(runs)).map(({ totals }) => totals);
const shareOf = ({ crossZoneBytes, usage }, kind) => (100 * crossZoneBytes[kind]) / usage.neededBytes;
const cutIn = (kind) => 100 * (1 - shareOf(aware, kind) / shareOf(blind, kind));

for (const [name, totals] of Object.entries({
  "410 peers, blind to zones": blind,
  "4,096 peers in 20 zones": aware,
})) {
  console.log(`\nSimulated: BEAM's experiment with ${name}`);
  printRows([
    ["continuity, %", totals.continuity, atLeast(PUBLISHED.continuity)],
    ["least latency that serves, s", (totals.leastLatencyMs ?? Infinity) / 1000, under(PUBLISHED.latencySeconds / 2)],
    ["median delay, s", totals.delayMs.median / 1000],
    ["across zones, %", shareOf(totals, "total")],
    ["offload, %", totals.offload],
    ["control overhead, %", totals.control.overhead],
  ]);
}
printRows([
  ["cross-zone bytes are cut by, %", cutIn("total"), atLeast(80)],
  ["  between edges, %", cutIn("betweenEdges")],
]);
