import { expect, test } from "vitest";
import { between } from "../support/metrics.ts";
import { runShapedSwarm } from "../support/shaped-swarm.ts";
import { need } from "../support/tools.ts";

test("on links that tc limits, edges that declare double are given what they have, and no block is then late", async (context) => {
  need(context, "ffmpeg", "unshare", "ip", "tc");
  const readings = await runShapedSwarm({
    uploads: [1e6, 1e6, 1e6, 1e6, 1e6, 1e6, 2.4e6, 2.4e6],
    linkBps: 1.2e6,
    seconds: 30,
  });
  const { profiledBps } = readings.at(-1);
  expect(profiledBps.slice(0, 6)).toEqual(Array(6).fill(1e6));
  for (const bps of profiledBps.slice(6)) expect(bps).toSatisfy((found) => found > 0.3e6 && found < 1.3e6);
  const { blocks, onTime } = between(readings.at(-6), readings.at(-1));
  expect([blocks > 2000, blocks - onTime]).toEqual([true, 0]);
});
