import { expect, test } from "vitest";
import { SAMPLE } from "../../sidecar/media/testing/streams.ts";
import { until } from "../support/until.ts";
import { ClusterChannel } from "./support/cluster-channel.ts";
import { apply, get, kubectl, uids } from "./support/kubectl.ts";

test("overrides give a file: source its volume, a wrong one is named, and edges can become a DaemonSet", async () => {
  const data = { "clip.ts": SAMPLE.subarray(0, 188 * 500).toString("base64") };
  await apply({ apiVersion: "v1", kind: "ConfigMap", metadata: { name: "clip" }, binaryData: data }, "--server-side");
  const spec = {
    volumes: [{ name: "clip", configMap: { name: "clip" } }],
    containers: [
      {
        name: "source",
        volumeMounts: [{ name: "clip", mountPath: "/media" }],
        resources: { limits: { memory: "0.5Gi" } },
      },
    ],
  };
  const channel = await new ClusterChannel("edited").apply({
    source: { url: "file:///media/clip.ts", podTemplate: { metadata: { labels: { team: "av" } }, spec } },
    edge: { replicas: 1 },
  });
  await channel.until("Ready");
  expect((await channel.pods("source"))[0]).toMatchObject({
    metadata: { labels: { team: "av" } },
    spec: { containers: [{ resources: { limits: { memory: "512Mi" }, requests: { memory: "144Mi" } } }] },
  });

  const before = uids(await channel.pods());
  await channel.patch({ store: { podTemplate: { spec: { containers: [{ name: "store", resorces: {} }] } } } });
  const { Ready, Stalled } = await channel.until("the refusal", (status) => status.Ready.reason === "ApplyFailed");
  expect([Ready.message, Stalled.status]).toEqual([
    expect.stringMatching(/Deployment edited-store: .*resorces/),
    "True",
  ]);
  expect(uids(await channel.pods())).toEqual(before);

  const angels = (container) => ({ podTemplate: { spec: { containers: [{ name: "angel", ...container }] } } });
  await channel.patch({ store: { podTemplate: null }, angels: angels({ resorces: {} }) });
  await channel.until("the angels' refusal", ({ Ready }) => /^spec.angels.podTemplate .*resorces/.test(Ready.message));
  await channel.patch({ angels: angels({ resources: { limits: { memory: "512MB" } } }) });
  await channel.until("the quantity's refusal", ({ Ready }) => Ready.message.endsWith("Write it like 512Mi or 250m."));
  expect(uids(await channel.pods())).toEqual(before);

  const unpulled = { spec: { containers: [{ name: "edge", image: "localhost/absent:1", imagePullPolicy: "Never" }] } };
  await channel.patch({ angels: { podTemplate: null }, edge: { replicas: null, podTemplate: unpulled } });
  await channel.until("the new edges to fail", ({ Ready, edges }) => Ready.reason === "PodsFailing" && edges === 1);
  await channel.patch({ edge: { podTemplate: null } });
  const selector = `${channel.selector},halocast.io/role=edge`;
  const workloads = () => kubectl("get", "deployments,daemonsets", "--selector", selector, "-o", "name");
  await until("the Deployment to go", async () => (await workloads()) === "daemonset.apps/edited-edge\n", {
    everyMs: 1000,
  });
  const { status } = await get("daemonset", "edited-edge");
  expect(status.numberReady).toBe(status.desiredNumberScheduled);

  await channel.patch({ edge: { nodeSelector: { "example.com/site": "nowhere" } } });
  await channel.until("no edges", (status) => status.Ready.reason === "NoEdges" && !status.Stalled);
});
