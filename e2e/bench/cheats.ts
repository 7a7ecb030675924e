// A fifth of a swarm begins to cheat at once. Each seed is a swarm of another size.
import { cheatTrial } from "../../simulator/testing/cheat-trial.ts";
import { wideSwarm } from "../../simulator/testing/failure-trial.ts";
import { CHEATS } from "../../simulator/world/cheat.ts";
import { atMost, printRows } from "./targets.ts";

const SEEDS = 20;

for (const topology of ["MultiTree", "Hypercube"]) {
  console.log(`\nSimulated: a fifth of a ${topology} cheats, with ${SEEDS} seeds; times in ms`);
  for (const kinds of [...CHEATS.map((kind) => [kind]), CHEATS]) {
    const trials = Array.from({ length: SEEDS }, (_, index) => {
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
      ["streams from the cloud after, mean", total("cloud") / SEEDS],
    ]);
  }
}
