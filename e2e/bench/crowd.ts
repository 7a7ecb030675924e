// A flash crowd: from 100 to 1,100 edges in 10 s, with pods that take 20 s to start.
import { example, plan, simulate } from "./simulations.ts";
import { atMost, printRows } from "./targets.ts";

const CROWD_AT = 60;

const runs = ["Adaptive", "CLive"].map((policy) => [
  policy,
  simulate(example("flash-crowd", { channel: { scaling: { policy } } })),
]);
for (const [policy, run] of runs) {
  const { timeline, target } = await run;
  const planned = await plan({ ...example("flash-crowd").channel, scaling: { policy } }, timeline.at(-1).edges);
  const after = timeline.slice(CROWD_AT);
  const pods = after.map(({ angels, helpers }) => angels + helpers);
  const steps = pods
    .slice(1)
    .map((count, index) => Math.sign(count - pods[index]))
    .filter(Boolean);
  const lastMiss = after.findLast(({ continuity }) => continuity < target.continuity);
  console.log(`\nSimulated: a flash crowd under ${policy}`);
  printRows([
    ["pods that the plan gives", planned.angels + planned.helpers],
    ["pods at the end", pods.at(-1), atMost(planned.angels + planned.helpers + 1)],
    ["overshoot, pods", Math.max(...pods) - pods.at(-1), atMost(1)],
    [
      "pods added after a removal",
      steps.filter((step, index) => step > 0 && steps.slice(0, index).includes(-1)).length,
      atMost(0),
    ],
    ["back on target after, s", lastMiss === after.at(-1) ? Infinity : (lastMiss?.second ?? CROWD_AT) - CROWD_AT],
    ["lowest continuity, %", Math.min(...after.map(({ continuity }) => continuity))],
  ]);
}
