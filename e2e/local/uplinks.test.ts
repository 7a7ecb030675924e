import { expect, test } from "vitest";
import { between } from "../support/metrics.ts";
import { runShapedSwarm } from "../support/shaped-swarm.ts";
import { need } from "../support/tools.ts";

test("on links that tc limits, edges that declare double are found out, and the stream recovers", async (context) => {
  need(context, "ffmpeg", "unshare", "ip", "tc");
  const { readings } = await runShapedSwarm({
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

test.for(["MultiTree", "Hypercube"])(
  "in a %s, a parent whose link falls to a trickle is replaced, and the log names the link",
  async (topology, context) => {
    need(context, "ffmpeg", "unshare", "ip", "tc");
    const uploads = Array(8).fill(2.6e6);
    const options = { uploads, topology, onlyBusiest: true, linkBps: 250e3, seconds: 6 };
    const { readings, limited, log } = await runShapedSwarm(options);
    const lines = log.trim().split("\n").map(JSON.parse);
    const [parent] = limited;
    const child = expect.stringMatching(/^edge-/);
    expect(lines).toContainEqual(expect.objectContaining({ msg: "gave up a slow link", parent, child }));
    expect(lines).toContainEqual(expect.objectContaining({ msg: "expelled an edge from forwarding", peer: parent }));
    const others = ({ missed }) => missed.filter((_, index) => `edge-${index}` !== parent);
    expect(others(readings.at(-1))).toEqual(others(readings[0]));
  },
);
