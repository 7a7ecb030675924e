import { beforeAll, expect, test } from "vitest";
import { until } from "../support/until.ts";
import { Audience } from "./support/audience.ts";
import { ClusterChannel, isReady } from "./support/cluster-channel.ts";
import { apply, fromPod, get, kubectl, scriptPod, tryKubectl, workers } from "./support/kubectl.ts";
import { installed, operatorMetrics, operatorPods, SYSTEM } from "./support/release.ts";

beforeAll(() => installed());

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
  const stats = async () => JSON.parse(await fromPod(audience.pods[0], "/stats", 7480));
  expect(await stats()).toMatchObject({ uploadBps: 1e6, zone: "hall" });
  const { items } = await get("endpointslices", "--selector", "kubernetes.io/service-name=lobby-edge");
  expect(items.flatMap(({ endpoints }) => endpoints)).toHaveLength(edges);

  await channel.delete();
  expect((await get("deployment", "kiosks")).status.readyReplicas).toBe(2);
  await channel.apply({ edge: { replicas: 0 }, qos: { latency: "5s" } });
  await channel.until("the sidecars' blocks", ({ edges, continuity }) => edges === 2 && continuity === 100);
  expect(await stats()).toMatchObject({ latencyMs: 5000, continuity: 100 });
});

test("a pod may come before its channel, and still completes", async () => {
  const script = `fetch(process.env.HALOCAST_EDGE_URL + "/live.m3u8").then(({ ok }) => process.exit(ok ? 0 : 1))`;
  const early = pod(
    { "halocast.io/inject": "late", "halocast.io/http-port": "9000" },
    { ...scriptPod(script), restartPolicy: "Never" },
  );
  expect((await dryRun(early)).stderr).toContain("StreamChannel late was not found");
  await apply(early);
  await new ClusterChannel("late").apply({ edge: { replicas: 0 } });
  await kubectl("wait", "--for=jsonpath={.status.phase}=Succeeded", "--timeout=120s", "pod/app");
  await kubectl("delete", "pod", "app");
});

test("a wrong annotation is refused with its remedy, and other pods never reach the webhook", async () => {
  const reviews = async () => {
    const replicas = await Promise.all((await operatorPods()).map(operatorMetrics));
    return replicas.reduce((total, { sum }) => total + sum("halocast_operator_injections_total"), 0);
  };
  const before = await reviews();
  expect(JSON.parse((await dryRun(pod({ "example.com/a": "b" }))).stdout).spec.initContainers).toBeUndefined();
  expect(await reviews()).toBe(before);
  expect((await dryRun(pod({ "halocast.io/inject": "true" }))).stderr).toContain("Name a StreamChannel");
  expect(await reviews()).toBe(before + 1);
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
  await until("both replicas to serve another", async () => {
    const isDone = (await renewals()) === served + 2;
    codes.push((await dryRun(pod({ "halocast.io/inject": "any" }))).code);
    return isDone;
  });
  expect([new Set(codes), (await certificate()) === old]).toEqual([new Set([0]), false]);
});
