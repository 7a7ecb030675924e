// Puzio's experiments on failures (section 6.2). Each seed is a swarm of another size, which suffers every fault in turn.
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { output } from "../support/tools.ts";
import { atMost, printRows } from "./targets.ts";

const WORKER = fileURLToPath(new URL("detection-trials.ts", import.meta.url));

async function trials(topology, seeds) {
  const cores = availableParallelism();
  const run = (core) => output(process.execPath, [...process.execArgv, WORKER, topology, core + 1, seeds, cores]);
  const outputs = await Promise.all(Array.from({ length: cores }, (_, core) => run(core)));
  return outputs.flatMap((text) => JSON.parse(text));
}

for (const [topology, seeds] of [
  ["Hypercube", 200],
  ["MultiTree", 40],
]) {
  console.log(`\nSimulated: failures in a ${topology}, with ${seeds} seeds; times in ms`);
  const all = await trials(topology, seeds);
  for (const name of new Set(all.map(({ fault }) => fault))) {
    const outcomes = all.filter(({ fault }) => fault === name);
    const sorted = (field) => outcomes.map((outcome) => outcome[field] ?? Infinity).sort((a, b) => a - b);
    const total = (field) => outcomes.reduce((sum, outcome) => sum + outcome[field], 0);
    const isThesis = topology === "Hypercube" && outcomes[0].kind !== "Throttle";
    console.log(` ${name}`);
    printRows([
      ["replaced after the fault, median", sorted("replacedMs")[seeds / 2]],
      ["  worst", sorted("replacedMs").at(-1)],
      ["after the first report, median", sorted("sinceReportMs")[seeds / 2]],
      ["  worst", sorted("sinceReportMs").at(-1)],
      ["after the evidence, worst", sorted("sinceEvidenceMs").at(-1), isThesis && atMost(1000)],
      ["found by its leader, %", (100 * outcomes.filter(({ judge }) => judge === "leader").length) / seeds],
      ["blocks that others missed", total("missed"), atMost(0)],
      ["healthy edges demoted", total("wronglyDemoted"), atMost(0)],
    ]);
  }
}
