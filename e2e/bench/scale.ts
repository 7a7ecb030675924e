// The simulator's own speed.
import { example, simulate } from "./simulations.ts";
import { atLeast, printRows } from "./targets.ts";

console.log("\nSimulated: 10,000 edges for 60 s");
const { totals, wallSeconds } = await simulate(example("ten-thousand"));
printRows([
  ["real time, minutes", wallSeconds / 60],
  ["continuity, %", totals.continuity, atLeast(99.9)],
  ["offload, %", totals.offload],
]);
