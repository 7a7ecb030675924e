import { defineConfig } from "vitest/config";

const slow = { testTimeout: 240_000, hookTimeout: 240_000, fileParallelism: false };

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: "unit",
          include: ["{cli,generators,operator,sidecar,simulator}/**/*.test.ts"],
          testTimeout: 60_000,
          // Many tests only wait for a stream, so no core is left over.
          maxWorkers: "100%",
          sequence: { groupOrder: 1 },
        },
      },
      { test: { name: "e2e", include: ["e2e/{local,monitoring}/*.test.ts"], ...slow } },
      { test: { name: "cluster", include: ["e2e/kubernetes/*.test.ts"], ...slow } },
    ],
  },
});
