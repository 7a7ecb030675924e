import { defineConfig } from "vitest/config";

const slow = { testTimeout: 240_000, hookTimeout: 240_000, fileParallelism: false };
/** These have a few edges each, and mostly wait for a stream, so they can share the machine. */
const LIGHT = [
  "e2e/local/{bucket,inputs,origins,publishers,push,report,serve-public,soak}.test.ts",
  "e2e/monitoring/*.test.ts",
];
/** These have no deadlines, so other work may go on beside them. */
const INSTALL = ["e2e/local/install.test.ts"];
/** Many seeded swarms each, on the virtual clock. */
const SWARMS = ["simulator/{cheats,conformance,croupier,detection,fuzz,sweep}.test.ts"];
const quick = {
  testTimeout: 60_000,
  // Many tests only wait for a stream, so no core is left over.
  maxWorkers: "100%",
  // Loading and compiling the simulator afresh for each file would take a fifth of the time.
  isolate: false,
  sequence: { groupOrder: 1 },
};

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: "unit",
          include: ["{cli,generators,operator,sidecar,simulator}/**/*.test.ts", "e2e/soak/reader.test.ts"],
          exclude: SWARMS,
          ...quick,
        },
      },
      { test: { name: "swarms", include: SWARMS, ...quick } },
      {
        test: {
          name: "e2e-light",
          include: LIGHT,
          ...slow,
          fileParallelism: true,
          maxWorkers: 2,
          sequence: { groupOrder: 2 },
        },
      },
      {
        test: {
          name: "e2e",
          include: ["e2e/local/*.test.ts"],
          exclude: [...LIGHT, ...INSTALL],
          ...slow,
          sequence: { groupOrder: 3 },
        },
      },
      { test: { name: "install", include: INSTALL, ...slow } },
      { test: { name: "cluster", include: ["e2e/kubernetes/*.test.ts"], ...slow } },
    ],
  },
});
