// CLive's gossip estimates (Payberah 4.3.1), while 1% of the edges crash and are replaced each second.
import { fileURLToPath } from "node:url";
import { output } from "../support/tools.ts";
import { example } from "./simulations.ts";
import { atMost, printRows } from "./targets.ts";

const WORKER = fileURLToPath(new URL("gossip-trial.ts", import.meta.url));
const [audience] = example("gossip-churn").edges;

for (const count of [50, 200, audience.count]) {
  const scenario = JSON.stringify(example("gossip-churn", { edges: [{ ...audience, count }] }));
  const seconds = JSON.parse(await output(process.execPath, [...process.execArgv, WORKER, scenario]));
  const errors = seconds.filter(Boolean);
  const worst = (field) => Math.max(...errors.map((error) => error[field]));
  console.log(`\nSimulated: the estimates of ${count} edges at 1% churn a second, against the truth at each second`);
  printRows([
    ["seconds without an estimate", seconds.length - errors.length, atMost(0)],
    ["mean error of the size, %", errors.reduce((sum, { size }) => sum + size, 0) / errors.length],
    ["  worst", worst("size"), atMost(5)],
    ["worst error of the mean upload, %", worst("upload")],
  ]);
}
