import { expect, test } from "vitest";
import { until } from "../support/until.ts";
import { Audience } from "./support/audience.ts";
import { ClusterChannel, isReady } from "./support/cluster-channel.ts";
import { apply, get, kubectl, scriptPod, statsOf, tryKubectl, workers } from "./support/kubectl.ts";
import { SYSTEM } from "./support/release.ts";

const pod = (annotations, spec = scriptPod("")) => ({
  apiVersion: "v1",
  kind: "Pod",
  metadata: { name: "app", annotations },
  spec,
});
const dryRun = (object) => tryKubectl(["create", "--dry-run=server", "-o", "json", "-f", "-"], JSON.stringify(object));

test("an application reads the stream from localhost, beside a DaemonSet, and follows a channel that is made again", async () => {
  const channel = await new ClusterChannel("lobby").apply();
  const edges = (await workers()).length;
  await channel.until("an edge on every node", (status) => isReady(status) && status.edges === edges);
  const audience = await Audience.withSidecars("lobby", 2, { "halocast.io/upload": "1M", "halocast.io/zone": "hall" });
  await audience.expectExact();
  await channel.until("the sidecars", (status) => status.edges === edges + 2);
  const stats = () => statsOf(audience.pods[0], 7480);
  expect(await stats()).toMatchObject({ uploadBps: 1e6, zone: "hall" });
  const { items } = await get("endpointslices", "--selector", "kubernetes.io/service-name=lobby-edge");
  expect(items.flatMap(({ endpoints }) => endpoints)).toHaveLength(edges);

  await channel.delete();
  expect((await get("deployment", audience.name)).status.readyReplicas).toBe(2);
  await channel.apply({ edge: { replicas: 0 }, qos: { latency: "9s" } });
  await channel.until("the sidecars' blocks", ({ edges, continuity }) => edges === 2 && continuity === 100);
  await until("the sidecar's own figures", async () => (await stats()).continuity === 100, { everyMs: 500 });
  expect(await stats()).toMatchObject({ latencyMs: 9000 });
});

test("a pod may come before its channel, and still completes", async () => {
  const script = `fetch(process.env.HALOCAST_EDGE_URL + "/live.m3u8").then(({ ok }) => process.exit(ok ? 0 : 1))`;
  const early = pod(
    { "halocast.io/inject": "late", "halocast.io/http-port": "9000" },
    { ...scriptPod(script), restartPolicy: "Never" },
  );
  expect((await dryRun(early)).stderr).toContain("StreamChannel late was not found");
  await apply({ ...early, metadata: { ...early.metadata, name: "early" } });
  await new ClusterChannel("late").apply({ edge: { replicas: 0 } });
  await kubectl("wait", "--for=jsonpath={.status.phase}=Succeeded", "--timeout=120s", "pod/early");
});

test("a wrong annotation is refused with its remedy, and a pod with none gets no sidecar", async () => {
  const sidecarsOf = async (annotations) => JSON.parse((await dryRun(pod(annotations))).stdout).spec.initContainers;
  expect(await sidecarsOf({ "halocast.io/inject": "any" })).toHaveLength(1);
  expect(await sidecarsOf({ "example.com/a": "b" })).toBeUndefined();
  expect((await dryRun(pod({ "halocast.io/inject": "true" }))).stderr).toContain("Name a StreamChannel");
});

test("the webhook replaces a certificate that is lost, and injects throughout", async () => {
  const certificate = async () => (await get("secret", "halocast-webhook", "-n", SYSTEM)).data["tls.crt"];
  const renewals = async () => {
    const logs = await kubectl("logs", "-n", SYSTEM, "-l", "app.kubernetes.io/component=operator", "--tail=-1");
    return logs.split("serving a new webhook certificate").length - 1;
  };
  const [old, served] = [await certificate(), await renewals()];
  await kubectl("delete", "secret", "halocast-webhook", "-n", SYSTEM);
  const codes = [];
  await until(
    "both replicas to serve another",
    async () => {
      const isDone = (await renewals()) === served + 2;
      codes.push((await dryRun(pod({ "halocast.io/inject": "any" }))).code);
      return isDone;
    },
    { everyMs: 500 },
  );
  expect([new Set(codes), (await certificate()) === old]).toEqual([new Set([0]), false]);
});
