import { expect, onTestFinished, test } from "vitest";
import { Audience } from "../support/audience.ts";
import { ClusterChannel, hasAngel, isReady, WEAK_EDGES } from "../support/cluster-channel.ts";
import { hosts } from "../support/hosts.ts";
import { get, kubectl, tryKubectl, uids, workers } from "../support/kubectl.ts";

function preferring(node) {
  const preference = { matchFields: [{ key: "metadata.name", operator: "In", values: [node] }] };
  return {
    spec: {
      affinity: { nodeAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, preference }] } },
    },
  };
}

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
  expect((await cloudNodes()).map((node) => node === drained)).toEqual([false, false]);
  await audience.expectExact();

  const evictSource = (timeout) =>
    tryKubectl(["drain", home, "--pod-selector=halocast.io/role=source", `--timeout=${timeout}`]);
  expect(await evictSource("2s")).toMatchObject({ code: 1, stderr: expect.stringContaining("disruption budget") });
  await audience.expectExact();
  await channel.patch({ source: { eviction: "Always" } });
  expect(await evictSource("60s")).toMatchObject({ code: 0 });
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
  const events = await channel.untilEvent("is lost");
  expect(events.filter((text) => text.endsWith(`its node ${lost} is lost`))).toHaveLength(2);
});
