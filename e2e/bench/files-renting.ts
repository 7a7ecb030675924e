// The operator's rule for angels in closed loop with the simulated swarm, and `halocast plan` against that.
import { parseBytes, parseRateBps } from "../../common/base/units.ts";
import { boundOf, freshWorkload } from "../../operator/deadline/bound.ts";
import { fileCostsOf } from "../../operator/deadline/costs.ts";
import { forecastFiles } from "../../operator/deadline/forecast.ts";
import { goalOf } from "../../operator/deadline/goal.ts";
import { runFileScenario } from "../../simulator/testing/run-file-scenario.ts";
import { angelExcessRows } from "./angel-excess.ts";
import { offBy } from "./simulations.ts";
import { atMost, printRows } from "./targets.ts";

const CASES = [
  [12, "50M", "20M"],
  [12, "250M", "20M"],
  [12, "150M", "100M"],
  [100, "40M", "20M"],
];

for (const [count, size, upload] of CASES) {
  const [bytes, sourceBps] = [parseBytes(size), parseRateBps(upload)];
  const unaidedMs = boundOf(freshWorkload(bytes, sourceBps, new Array(count).fill({ uploadBps: 3e6 }))).ms;
  const deadline = Math.round(0.7e-3 * unaidedMs);
  const distribution = { source: { upload }, angels: { max: 20 } };
  const run = runFileScenario({ size, deadline, distribution, edges: [{ count }], podStartup: "10s" });
  const { distribution: spec, start } = run.scenario;
  const inputs = { bytes, sourceBps, edges: count, startMs: Date.parse(start) };
  const planned = forecastFiles(goalOf(spec, { upload: "3M" }), inputs);
  console.log(`\nSimulated: ${size}B to ${count} edges from a source of ${upload}, in 0.7 of the bound without angels`);
  printRows([
    ["time, s", run.finishSeconds ?? Infinity, atMost(deadline)],
    ...angelExcessRows({
      ...{ edges: count, bytes, sourceBps, edgeBps: 3e6, deadlineSeconds: deadline },
      ...{ seconds: run.finishSeconds, sent: run.sentBytes, angelReceived: run.angelReceivedBytes },
    }),
    ["angels' download / upload", run.angelReceivedBytes / run.sentBytes.angels],
    ["most angels", run.mostAngels],
    ["  in the plan", planned.angels],
    ["the plan's time is off by, %", offBy(planned.ms / 1000, run.finishSeconds), atMost(10)],
    ["the plan's cost is off by, %", offBy(fileCostsOf(planned.usage, spec.cost).total, run.costs.total), atMost(10)],
  ]);
}

console.log("\nSimulated: 50MB to 12 edges whose links carry half of what they declare, at worst of 3 seeds");
printRows(
  [70, 90, 110].map((deadline) => {
    const fields = { size: "50M", deadline, edges: [{ count: 12, link: "1.5M" }], podStartup: "10s" };
    const runs = [1, 2, 3].map((seed) =>
      runFileScenario({ ...fields, seed, distribution: { source: { upload: "20M" } } }),
    );
    return ["time, s", Math.max(...runs.map(({ finishSeconds }) => finishSeconds ?? Infinity)), atMost(deadline)];
  }),
);
