import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { FAULTS } from "../soak/faults.ts";
import { soak } from "../soak/soak.ts";
import { expectNotLogged } from "../support/absence.ts";
import { OUTPUT } from "../support/encoder.ts";
import { need } from "../support/tools.ts";

test("on slow, lossy links with wrong clocks, viewers outlast a fault in every role, and the status agrees", async (context) => {
  need(context, "ffmpeg", "unshare", "ip", "tc", "go", "faketime");
  const result = await soak({ seconds: 0, restSeconds: 6, topology: "MultiTree" });
  expect(result.faults.map(({ kind }) => kind)).toEqual(Object.keys(FAULTS));
  expect(result.wrongPackets).toBe(0);
  expectNotLogged(readFileSync(`${OUTPUT}soak.log`, "utf8"), "blacklisted an edge");
  expect(result.worstContinuity).toBeGreaterThanOrEqual(99.9);
  expect(result.comparisons.length).toBeGreaterThan(0);
  expect(result.worstDifference).toBeLessThanOrEqual(0.5);
});
