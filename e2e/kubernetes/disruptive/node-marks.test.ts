import { symlinkSync } from "node:fs";
import { delimiter, dirname } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { CLI } from "../../support/local-channel.ts";
import { scratchFolder } from "../../support/scratch.ts";
import { attempt, output } from "../../support/tools.ts";
import { Audience } from "../support/audience.ts";
import { ClusterChannel, DEAR_STORE, isReady } from "../support/cluster-channel.ts";
import { kubectl, statsOf, TARGET, uids, workers } from "../support/kubectl.ts";

test("edges follow their nodes' marks and the spec without a restart, and each decision is told and explained", async () => {
  const nodes = await workers();
  const spec = { edge: { upload: "800k" }, angels: { upload: "3M" }, ...DEAR_STORE };
  const channel = await new ClusterChannel("scaled").apply(spec);
  await channel.until("an edge on every node", (status) => isReady(status) && status.edges === nodes.length);
  const audience = await Audience.onEveryNode("scaled");
  const pods = uids(await channel.pods());

  onTestFinished(async () => {
    await kubectl("annotate", "nodes", ...nodes, "halocast.io/upload-");
    await kubectl("label", "node", nodes[0], "topology.kubernetes.io/zone-");
  });
  await kubectl("label", "node", nodes[0], "topology.kubernetes.io/zone=north", "--overwrite");
  await kubectl("annotate", "nodes", ...nodes, "halocast.io/upload=20k");
  await channel.until("an angel", ({ angels }) => angels === 1);
  const edges = await channel.pods("edge");
  const edge = edges.find(({ spec }) => spec.nodeName === nodes[0]);
  expect(await statsOf(edge)).toMatchObject({ zone: "north", uploadBps: 20_000 });

  await channel.untilEvent("ScaledUp");
  const plugins = scratchFolder();
  symlinkSync(`${dirname(CLI)}/kubectl-halocast.js`, `${plugins}/kubectl-halocast`);
  const env = { ...process.env, PATH: plugins + delimiter + process.env.PATH };
  const page = await output("kubectl", ["halocast", "scaled", ...TARGET], { env });
  expect(page).toMatch(
    /^halocast-test-\d+\/scaled {2}Ready\n {2}QoS +100% availability.*\n +100% of blocks on time; the target is 99.9% within 8000ms/,
  );
  expect(page).toMatch(/Cost +0\.\d+ an hour: pods 0.150.*1 hop +█+ \d.*Added 1 angel.*Why: for lack of upload/s);
  const halocast = (...args) => attempt(process.execPath, [CLI, "status", ...TARGET, ...args]);
  expect(JSON.parse((await halocast("--json")).stdout)).toMatchObject({ name: "scaled", status: { angels: 1 } });
  expect(await halocast("scald")).toMatchObject({ code: 1, stderr: expect.stringContaining("There are: scaled.") });

  await kubectl("annotate", "nodes", ...nodes, "halocast.io/upload=fast", "--overwrite");
  await channel.patch({ qos: { latency: "9s", continuity: 99 }, cost: { podPerHour: 0.06 }, angels: { max: 3 } });
  await channel.until("the angel to go", async () => (await channel.pods("angel")).length === 0);
  expect(await statsOf(edge)).toMatchObject({ uploadBps: 800_000, latencyMs: 9000 });
  await audience.expectExact();
  expect(uids(await channel.pods())).toEqual(pods);
  const events = await channel.untilEvent("ScaledDown");
  expect(events.filter((text) => text.startsWith("Scaled"))).toEqual([
    expect.stringMatching(/^ScaledUp: Added 1 angel: the swarm can carry \d edges?/),
    expect.stringMatching(/^ScaledDown: Removed 1 angel/),
  ]);
  expect(events.filter((text) => text.includes('halocast.io/upload: "fast" is not a rate'))).toHaveLength(nodes.length);
});
