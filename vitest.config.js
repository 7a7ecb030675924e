import { defineConfig } from "vitest/config";
import { LongestFirst } from "./e2e/support/longest-first.ts";

/** Many seeded swarms each, on the virtual clock. */
const SIMULATIONS = [
  "cli/forecasts.test.ts",
  "topologies/placed/hypercube/hypercube.test.ts",
  "simulator/simulation.test.ts",
  "simulator/transfer/{bound,deadline}.test.ts",
  "simulator/protocol-tests/{alliance,cheats,confined-sites,conformance,croupier,demand,detection,failover,forecast}.test.ts",
  "simulator/protocol-tests/{auto-upload,fuzz,handover,hypercube,overload,peer-sampler,routed-networks,swarm,sweep,tracks,uplinks}.test.ts",
];

/** A failure in any project says which processes stalled. */
const everywhere = { globalSetup: ["e2e/support/global-setup.ts"], setupFiles: ["e2e/support/setup.ts"] };
// Loading and compiling the simulator afresh for each file would take a fifth of the time.
const quick = { testTimeout: 120_000, hookTimeout: 120_000, isolate: false };
/** These limits only end a test that would hang. */
const slow = { testTimeout: 300_000, hookTimeout: 300_000 };

/** The projects that are named in one run take turns, in the order below. Each says how many files run side by side. */
const projects = [
  {
    name: "unit",
    include: [
      "{cli,common,generators,lint,operator,sidecar,simulator,topologies}/**/*.test.ts",
      "e2e/{soak,support,stored}/*.test.ts",
    ],
    exclude: SIMULATIONS,
    // A third of their time is spent waiting for a stream.
    maxWorkers: "150%",
    ...quick,
  },
  // They have no deadlines, and `.ci/run` gives them only the CPU that other suites leave.
  { name: "simulations", include: SIMULATIONS, maxWorkers: "100%", ...quick, testTimeout: 0 },
  { name: "local", include: ["e2e/{local,monitoring,compatibility}/*.test.ts"], maxWorkers: 3, ...slow },
  { name: "swarm", include: ["e2e/swarm/*.test.ts"], maxWorkers: 2, ...slow },
  {
    name: "full",
    include: [
      "e2e/{swarm,full}/*.test.ts",
      "e2e/compatibility/mixed.test.ts",
      "simulator/protocol-tests/{demand,overload,tracks}.test.ts",
    ],
    provide: { isFull: true },
    maxWorkers: 1,
    ...slow,
  },
  { name: "install", include: ["e2e/install/*.test.ts"], maxWorkers: 1, ...slow },
];

export default defineConfig({
  test: {
    sequence: { sequencer: LongestFirst },
    projects: projects.map((project, index) => ({
      test: { ...everywhere, ...project, sequence: { groupOrder: index + 1 } },
    })),
  },
});
