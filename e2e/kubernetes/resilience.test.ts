import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { parseMetrics } from "../support/metrics.ts";
import { until } from "../support/until.ts";
import { Audience } from "./support/audience.ts";
import { ClusterChannel, DEAR_STORE, isReady } from "./support/cluster-channel.ts";
import { hosts } from "./support/hosts.ts";
import { apply, fromPod, get, kubectl, scriptPod, tryKubectl, uids, workers } from "./support/kubectl.ts";
import { installed, leader, operatorMetrics, operatorPods, scaleOperator } from "./support/release.ts";

beforeAll(() => installed());

/** The edges cannot carry the stream, so their viewers depend on an angel. */
const WEAK_EDGES = { edge: { upload: "20k" }, angels: { upload: "3M" }, ...DEAR_STORE };
const hasAngel = (status) => isReady(status) && status.angels === 1;
const nameOf = ({ metadata }) => metadata.name;

function preferring(node) {
  const preference = { matchFields: [{ key: "metadata.name", operator: "In", values: [node] }] };
  return {
    spec: {
      affinity: { nodeAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, preference }] } },
    },
  };
}

test("viewers lose no byte, and no pod changes, while the leader hangs or is killed and the API server restarts", async (context) => {
  const { signal, crashApiServer } = hosts(context);
  const channel = await new ClusterChannel("steady").apply(WEAK_EDGES);
  const { Ready } = await channel.until("an angel", hasAngel);
  const audience = await Audience.onEveryNode("steady");
  const pods = uids(await channel.pods());
  let latency = 3000;
  const isManaged = async () => {
    await channel.patch({ qos: { latency: `${++latency}ms` } });
    return channel.until("an edit to be taken", hasAngel);
  };

  const hung = await leader();
  await signal(hung, "SIGSTOP");
  await isManaged().finally(() => signal(hung, "SIGCONT"));
  const successor = await leader();
  expect(nameOf(successor)).not.toBe(nameOf(hung));
  expect((await operatorMetrics(hung)).sum("halocast_operator_leader")).toBe(0);

  await signal(successor, "SIGKILL");
  await isManaged();

  await crashApiServer();
  await until("the API server", async () => (await tryKubectl(["get", "--raw", "/readyz"])).code === 0);
  const after = await isManaged();
  await audience.expectExact();
  expect(uids(await channel.pods())).toEqual(pods);
  expect(after.Ready.lastTransitionTime).toBe(Ready.lastTransitionTime);
  const leading = await Promise.all((await operatorPods()).map(operatorMetrics));
  expect(leading.map(({ sum }) => sum("halocast_operator_leader")).sort()).toEqual([0, 1]);
});

test("viewers lose no byte when an angel is deleted, with the operator up or down for a minute", async () => {
  const channel = await new ClusterChannel("alone").apply(WEAK_EDGES);
  await channel.until("an angel", hasAngel);
  const audience = await Audience.onEveryNode("alone");
  const deleteAngel = async () => kubectl("delete", "pod", ...(await channel.pods("angel")).map(nameOf));
  await deleteAngel();
  await channel.until("another angel", hasAngel);
  expect(await channel.events()).toContain("PodReplaced: Replaced alone-angel-0: it is being deleted");

  await scaleOperator(0);
  onTestFinished(() => scaleOperator(2));
  const minute = sleep(60_000);
  await deleteAngel();
  const pod = (annotations) => ({
    apiVersion: "v1",
    kind: "Pod",
    metadata: { name: "any", annotations },
    spec: scriptPod(""),
  });
  expect(await apply(pod(undefined), "--dry-run=server")).toContain("created");
  expect(await apply(pod({ "example.com/a": "b" }), "--dry-run=server")).toContain("created");
  await expect(apply(pod({ "halocast.io/inject": "alone" }), "--dry-run=server")).rejects.toThrow("inject.halocast.io");
  await minute;
  await audience.expectExact();

  await scaleOperator(2);
  await channel.until("an angel again", async () => (await channel.pods("angel")).length === 1);
  await audience.expectExact();
});

test("viewers lose no byte when the node of the store and the angel is drained, and a live source is not evicted", async () => {
  const [home, drained] = await workers();
  const channel = await new ClusterChannel("drained").apply({
    ...WEAK_EDGES,
    source: { podTemplate: { spec: { nodeSelector: { "kubernetes.io/hostname": home } } } },
    store: { podTemplate: preferring(drained) },
    angels: { min: 1, upload: "3M", podTemplate: preferring(drained) },
  });
  await channel.until("an angel", hasAngel);
  const cloudNodes = async () =>
    [...(await channel.pods("store")), ...(await channel.pods("angel"))].map(({ spec }) => spec.nodeName);
  expect(await cloudNodes()).toEqual([drained, drained]);
  const audience = await Audience.onEveryNode("drained");

  onTestFinished(() => kubectl("uncordon", home, drained));
  await kubectl("drain", drained, "--ignore-daemonsets", "--timeout=120s");
  await channel.until("the cloud pods to move", hasAngel);
  expect(await cloudNodes()).not.toContain(drained);
  await audience.expectExact();

  const evictSource = (timeout) =>
    tryKubectl(["drain", home, "--pod-selector=halocast.io/role=source", `--timeout=${timeout}`]);
  expect(await evictSource("2s")).toMatchObject({ code: 1, stderr: expect.stringContaining("disruption budget") });
  await audience.expectExact();
  await channel.patch({ source: { eviction: "Always" } });
  expect(await evictSource("60s")).toMatchObject({ code: 0 });
});

test("a rolling update of the edges costs the edges that depend on them nothing, and leaves Ready alone", async () => {
  const channel = await new ClusterChannel("rolled").apply({ edge: { upload: "2M" } });
  const { Ready } = await channel.until("Ready");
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
    expect(["late", "lost"].map((outcome) => sum("halocast_blocks_total", { outcome }))).toEqual([0, 0]);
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

test("the source and the store of a lost node are replaced without waiting for it, and the edges follow", async (context) => {
  const { cutOff } = hosts(context);
  const [home, ...others] = await workers();
  const lost = others.at(-1);
  const channel = await new ClusterChannel("lost").apply({
    source: { podTemplate: preferring(lost) },
    store: { podTemplate: preferring(lost) },
    edge: { replicas: 2, nodeSelector: { "kubernetes.io/hostname": home } },
  });
  await channel.until("Ready");
  const cloudNodes = async () =>
    [...(await channel.pods("source")), ...(await channel.pods("store"))].map(({ spec }) => spec.nodeName);
  expect(await cloudNodes()).toEqual([lost, lost]);
  const edges = uids(await channel.pods("edge"));

  await cutOff(lost);
  const hasMoved = async (status) => !(await cloudNodes()).includes(lost) && isReady(status);
  await channel.until("the cloud pods to move", hasMoved);
  await channel.until("video", ({ edges, continuity }) => edges === 2 && continuity === 100);
  const { items } = await get("endpointslices", "--selector", "kubernetes.io/service-name=lost-source");
  expect(items.flatMap(({ endpoints }) => endpoints)).toHaveLength(1);
  expect(uids(await channel.pods("edge"))).toEqual(edges);
  expect((await channel.events()).filter((text) => text.endsWith(`its node ${lost} is lost`))).toHaveLength(2);
});
