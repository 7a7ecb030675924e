// A fifth of a swarm begins to cheat at once. Each seed is a swarm of another size.
import { isDistributed, TOPOLOGY_NAMES } from "../../topologies/index.ts";
import { auditTrial } from "../../simulator/testing/audit-trial.ts";
import { cheatTrial } from "../../simulator/testing/cheat-trial.ts";
import { wideSwarm } from "../../simulator/testing/failure-trial.ts";
import { CHEATS } from "../../simulator/world/cheat.ts";
import { atMost, printRows } from "./targets.ts";

for (const topology of TOPOLOGY_NAMES) {
  const isPlaced = !isDistributed(topology);
  const seeds = isPlaced ? 20 : 3;
  console.log(`\nSimulated: a fifth of a ${topology} cheats, with ${seeds} seeds; times in ms`);
  for (const kinds of [...CHEATS.map((kind) => [kind]), ...(isPlaced ? [CHEATS] : [])]) {
    const trials = Array.from({ length: seeds }, (_, index) => {
      const edges = 20 + 2 * index;
      const { outMs, wronged, missed, cloud } = cheatTrial(wideSwarm(index + 1, edges, { topology }), kinds);
      return { edges, outMs, wronged: wronged.length, missed, cloud };
    });
    const times = trials.flatMap(({ outMs }) => outMs).sort((a, b) => a - b);
    const total = (field) => trials.reduce((sum, trial) => sum + trial[field], 0);
    console.log(` ${kinds.join(", ")}`);
    printRows([
      ["out after, median", times[times.length >> 1]],
      ["  worst", times.at(-1), atMost(10_000)],
      [`later than 10 s, of ${times.length}`, times.filter((ms) => ms > 10_000).length],
      ["honest edges put out", total("wronged"), atMost(0)],
      ["blocks that they missed", total("missed"), atMost(0)],
      ["  fewest edges where any were", Math.min(...trials.map(({ missed, edges }) => (missed ? edges : Infinity)))],
      ["streams from the cloud after, mean", total("cloud") / seeds],
    ]);
  }
}

for (const topology of TOPOLOGY_NAMES.filter(isDistributed)) {
  console.log(`\nSimulated: 12 of the 40 edges of a ${topology} publish an upload and take no children`);
  const { riders, honest } = auditTrial(1, topology, { edges: 40, uploadBps: 2.4e6, seconds: 80 });
  printRows(
    Object.entries({ "free riders": riders, "honest edges": honest }).flatMap(([name, { marked, share }]) => [
      [`${name} that were ever marked`, marked],
      ["  percent of their stream from edges", 100 * share],
    ]),
  );
}
