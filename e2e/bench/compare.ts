// Every topology on the same audiences, as a Markdown table.
import { TOPOLOGY_NAMES } from "../../topologies/index.ts";
import { example, simulate } from "./simulations.ts";

const SCENARIOS = ["steady", "crowd", "churn", "scarce"];

const COLUMNS = {
  "Continuity, %": ({ continuity }) => (Math.floor(100 * continuity) / 100).toFixed(2),
  "Delay, median / 99%, ms": ({ delayMs }) => `${delayMs.median} / ${delayMs.p99}`,
  "Cloud bytes over the floor": ({ cloudBytes, floorBytes }) => (cloudBytes / floorBytes).toFixed(2),
  "Cross-zone, % of the stream": ({ crossZoneBytes, usage }) =>
    ((100 * crossZoneBytes.total) / usage.neededBytes).toFixed(1),
  "Control, %": ({ control }) => control.overhead.toFixed(1),
  "Registrar, messages/s": ({ registrar }) => Math.round(registrar.heard + registrar.told),
  "Placements/s": ({ registrar }) => Math.round(registrar.placements),
};

const printRow = (cells) => console.log(`| ${cells.join(" | ")} |`);

const runs = SCENARIOS.flatMap((scenario) =>
  TOPOLOGY_NAMES.map((topology) => ({
    scenario,
    topology,
    outcome: simulate(example(`compare-${scenario}`, { channel: { overlay: { topology } } })),
  })),
);
// A broken invariant is printed as its run ends, and must not fall among the rows.
await Promise.all(runs.map(({ outcome }) => outcome));

console.log("\nSimulated: every topology on examples/scenarios/compare-*.yaml\n");
const headings = ["Scenario", "Topology", ...Object.keys(COLUMNS)];
printRow(headings);
printRow(headings.map((_, index) => (index < 2 ? "---" : "---:")));
for (const { scenario, topology, outcome } of runs) {
  const { totals } = await outcome;
  printRow([scenario, `\`${topology}\``, ...Object.values(COLUMNS).map((cell) => cell(totals))]);
}
