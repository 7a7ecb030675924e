import { expect, test } from "vitest";
import { until } from "../support/until.ts";
import { ClusterChannel, ClusterDistribution, ClusterPool, isReady } from "./support/cluster-channel.ts";
import { fromPod, kubectl, workers } from "./support/kubectl.ts";

/** Prints what a pod of the cluster gets from the pool's Service: the status, and the first byte of a channel. */
const visit = (channel) => `
  fetch("http://shops-edge:8080/channels/${channel}/live.ts").then(async ({ status, body }) => {
    console.log(status, (await body.getReader().read()).value[0]);
    process.exit();
  });`;

test("a pool's edges play its channels through one Service, and no pod of it restarts as they and files come and go", async () => {
  const news = await new ClusterChannel("news").apply({ edge: { pool: "shops" } });
  const pool = await new ClusterPool("shops").apply();
  await kubectl("wait", "--for=condition=Ready", "--timeout=2m", "edgepool/shops");
  const lives = async () =>
    (await pool.pods()).map(({ metadata, status }) => [metadata.uid, status.containerStatuses[0].restartCount]);
  const [before, nodes, [edge]] = await Promise.all([lives(), workers(), pool.pods("edge")]);

  const sport = await new ClusterChannel("sport").apply({ edge: { pool: "shops", delivery: "OnDemand" } });
  for (const channel of [news, sport]) {
    await channel.until("the pool's edges", (status) => isReady(status) && status.edges === nodes.length);
    expect(await channel.pods("edge")).toEqual([]);
    expect(await kubectl("exec", edge.metadata.name, "--", "node", "--eval", visit(channel.name))).toBe("200 71\n");
  }

  // The source reads a file of its own image, so the step needs no origin.
  const files = [{ url: "file:///app/LICENSE" }];
  const terms = await new ClusterDistribution("terms").apply({ pool: "shops", files, release: "Together" });
  await kubectl("wait", "--for=condition=Ready", "--timeout=2m", "filedistribution/terms");
  await terms.until("every edge", ({ releasedEdges }) => releasedEdges === nodes.length);
  expect(await fromPod(edge, "/files/terms/LICENSE")).toContain("Apache License");
  await kubectl("delete", "fdist", "terms");
  await pool.until("the files to leave the list", ({ distributionNames }) => distributionNames === undefined);

  await kubectl("delete", "sch", "news");
  await until("news to leave the list", async () => !(await fromPod(edge, "/channels.m3u")).includes("news"));
  await pool.until("one channel", (status) => isReady(status) && status.channels === 1);
  const [, row] = (await kubectl("get", "edgepool", "shops")).split("\n");
  expect(row.split(/ +/).slice(0, 5)).toEqual(["shops", "True", "True", "1", `${nodes.length}`]);
  expect(await lives()).toEqual(before);
});
