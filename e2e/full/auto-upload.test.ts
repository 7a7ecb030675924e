import { expect, test } from "vitest";
import { runIsolated } from "../support/namespaces.ts";
import { need } from "../support/tools.ts";

const LINK_BPS = 2.4e6;

test("on a link that tc limits, an auto upload rises, leaves room, and falls with the link", async (context) => {
  need(context, "ffmpeg", "unshare", "ip", "tc");
  const uploads = ["auto", ...Array(5).fill(0)];
  const options = { trial: "auto", uploads, linkBps: LINK_BPS, topology: "MultiTree" };
  const outcome = await runIsolated(new URL("../swarm/uplinks-inside.ts", import.meta.url), options);
  context.onTestFailed(() => console.error(outcome.log.map((line) => JSON.stringify(line)).join("\n")));
  const { firstBps, raisedBps, fallenBps, edges } = outcome;
  await context.annotate(
    `The upload went from ${firstBps} to ${Math.round(raisedBps)} and ${Math.round(fallenBps)} bit/s.`,
  );
  expect(firstBps).toBe(1e6);
  expect(raisedBps).toSatisfy((bps) => bps > 0.5 * LINK_BPS && bps < 0.8 * LINK_BPS);
  expect(fallenBps).toBeLessThan(0.8 * (LINK_BPS / 2));
  expect(edges.map(({ verdict }) => verdict)).toEqual(uploads.map(() => "exact"));
});
