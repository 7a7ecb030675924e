import { expect, test } from "vitest";
import { between } from "../support/metrics.ts";
import { runShapedSwarm } from "../support/shaped-swarm.ts";
import { need } from "../support/tools.ts";

test("on links that tc limits, edges that declare double are found out, and the stream recovers", async (context) => {
  need(context, "ffmpeg", "unshare", "ip", "tc");
  const readings = await runShapedSwarm({
    uploads: [1e6, 1e6, 1e6, 1e6, 1e6, 1e6, 2.4e6, 2.4e6],
    linkBps: 1.2e6,
    seconds: 30,
  });
  const { profiledBps } = readings.at(-1);
  for (const bps of profiledBps.slice(6)) expect(bps).toBeLessThan(1.5e6);
  const { blocks, onTime } = between(readings.at(-6), readings.at(-1));
  expect(blocks).toBeGreaterThan(2000);
  expect(onTime / blocks).toBeGreaterThan(0.99);
});
