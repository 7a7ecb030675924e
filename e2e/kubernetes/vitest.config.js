import { defineConfig } from "vitest/config";
import { LongestFirst } from "../support/longest-first.ts";

const everywhere = {
  globalSetup: ["e2e/support/global-setup.ts"],
  setupFiles: ["e2e/support/setup.ts", "e2e/kubernetes/support/setup.ts"],
  // These limits only end a test that would hang.
  testTimeout: 360_000,
  hookTimeout: 360_000,
};

/** The projects take turns, in this order, on one installation of the chart. */
const projects = [
  // Each disturbs the whole cluster, or needs it quiet. They mostly wait, so `.ci/run` does other work beside them.
  { name: "disruptive", include: ["e2e/kubernetes/disruptive/*.test.ts"], maxWorkers: 1 },
  // Pods of more files than these would keep one another from the CPU of two cores for seconds, and finish no sooner.
  { name: "namespaced", include: ["e2e/kubernetes/*.test.ts"], maxWorkers: 2 },
  // Upgrades, and the other tests that take too long for every commit.
  { name: "upgrade", include: ["e2e/kubernetes/upgrade/*.test.ts"], maxWorkers: 1 },
];

export default defineConfig({
  test: {
    sequence: { sequencer: LongestFirst },
    globalSetup: ["e2e/kubernetes/support/global-setup.ts"],
    projects: projects.map((project, index) => ({
      test: { ...everywhere, ...project, sequence: { groupOrder: index + 1 } },
    })),
  },
});
