import { expect, test } from "vitest";
import { ROOMY_LATENCY_MS } from "../support/latency.ts";
import { parseMetrics } from "../support/metrics.ts";
import { until } from "../support/until.ts";
import { Audience } from "./support/audience.ts";
import { ClusterChannel, isReady } from "./support/cluster-channel.ts";
import { fromPod, get, kubectl, statsOf, uids, workers } from "./support/kubectl.ts";

test("a rolling update of the edges costs the edges that depend on them nothing, and leaves Ready alone", async () => {
  const channel = await new ClusterChannel("rolled").apply({ edge: { upload: "2M" } });
  const nodes = await workers();
  const { Ready } = await channel.until(
    "an edge on every node",
    (status) => isReady(status) && status.edges === nodes.length,
  );
  const audience = await Audience.withSidecars("rolled", 2, { "halocast.io/upload": "0" });
  await audience.expectExact();
  const [old, cloud] = [uids(await channel.pods("edge")), uids(await channel.pods("source"))];

  await channel.patch({ edge: { podTemplate: { metadata: { annotations: { "example.com/roll": "1" } } } } });
  await channel.until("the rollout", ({ Reconciling }) => Reconciling?.reason === "RollingOut");
  const isRolled = async ({ Reconciling }) =>
    !Reconciling && !uids(await channel.pods("edge")).some((uid) => old.includes(uid));
  const after = await channel.until("its end", isRolled);
  await audience.expectExact();
  for (const pod of audience.pods) {
    const { sum } = parseMetrics(await fromPod(pod, "/metrics", 7480));
    expect(
      sum("halocast_received_bytes_total", { from: "edge" }) / sum("halocast_received_bytes_total"),
    ).toBeGreaterThan(0.9);
  }
  expect([after.Ready.lastTransitionTime, uids(await channel.pods("source"))]).toEqual([
    Ready.lastTransitionTime,
    cloud,
  ]);
  expect((await get("daemonset", "rolled-edge")).status.updatedNumberScheduled).toBe(old.length);
});

test("drift is repaired, except while the channel is suspended, when edits wait too", async () => {
  const channel = await new ClusterChannel("held").apply({ edge: { replicas: 1 } });
  await channel.until("Ready");
  const shape = async () => {
    const names = ["secret/held-root", "secret/held-source", "service/held-edge", "deployment/held-store"];
    const { items } = await get(...names, "--ignore-not-found");
    if (items.length < names.length) return undefined;
    const [root, secret, service, store] = items;
    return JSON.stringify([
      root.data,
      secret.data,
      service.spec.selector,
      service.metadata.labels,
      store.spec.replicas,
    ]);
  };
  const original = await shape();
  expect(original).toContain("halocast.io/channel");
  const isRestored = async () => (await shape()) === original;
  await kubectl("delete", "secret", "held-root", "held-source");
  await kubectl("scale", "deployment/held-store", "--replicas=2");
  await kubectl("patch", "service", "held-edge", "--patch", '{"spec":{"selector":{"extra":"x"}}}');
  await until("the repairs", isRestored, { everyMs: 500 });
  await kubectl("label", "service", "held-edge", "halocast.io/channel-");
  await until("the label", isRestored, { everyMs: 500 });
  await channel.untilEvent("DriftRepaired: Secret held-source was deleted by someone else, and is restored.");

  expect((await get("pdb", "held-source")).spec.minAvailable).toBe(1);
  await channel.patch({ suspend: true, qos: { latency: "9s" }, angels: { min: 1 }, edge: { replicas: 2 } });
  const { observedTime } = await channel.until("suspension", (status) => status.Suspended && isReady(status));
  await kubectl("delete", "service", "held-edge");
  await channel.until("later figures", (status) => status.observedTime > observedTime && status.continuity === 100);
  const [edge, ...others] = [...(await channel.pods("edge")), ...(await channel.pods("angel"))];
  expect([(await statsOf(edge)).latencyMs, others]).toEqual([ROOMY_LATENCY_MS, []]);
  expect(await kubectl("get", "service", "held-edge", "--ignore-not-found")).toBe("");
  // No successor would be started for a drain, so a budget would block it for ever.
  expect(await kubectl("get", "pdb", "held-source", "--ignore-not-found")).toBe("");

  await channel.patch({ suspend: false });
  await channel.until("the edits", ({ angels, edges, Suspended }) => angels === 1 && edges === 2 && !Suspended);
  expect([(await statsOf(edge)).latencyMs, await isRestored()]).toEqual([9000, true]);
});
