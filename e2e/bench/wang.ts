// Wang's experiment: the mesh with no upload to spare, in three mixes of uploads.
import { example, simulate } from "./simulations.ts";
import { atLeast, printRows } from "./targets.ts";

const PUBLISHED_PERCENT = 98;

const scenarios = ["even", "hetero-a", "hetero-b"].map((mix) => example(`wang-${mix}`));
for (const run of scenarios.map(simulate)) {
  const { name, totals } = await run;
  console.log(`\nSimulated: ${name}`);
  printRows([
    ["on time from edges, %", totals.fromEdges, atLeast(PUBLISHED_PERCENT)],
    ["continuity, %", totals.continuity],
    ["median delay, s", totals.delayMs.median / 1000],
    ["duplicates, %", (100 * totals.duplicateBytes) / totals.usage.neededBytes],
  ]);
}
