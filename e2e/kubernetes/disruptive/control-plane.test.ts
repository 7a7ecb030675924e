// The operator and the API server fail in turn under one live channel, whose viewers watch throughout.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { ROOMY_LATENCY_MS } from "../../support/latency.ts";
import { CLI } from "../../support/local-channel.ts";
import { until } from "../../support/until.ts";
import { Audience } from "../support/audience.ts";
import { ClusterChannel, hasAngel, temporaryNamespace, WEAK_EDGES } from "../support/cluster-channel.ts";
import { hosts } from "../support/hosts.ts";
import { apply, IMAGE, kubectl, scriptPod, tryKubectl, uids, workers } from "../support/kubectl.ts";
import { leader, operatorMetrics, operatorPods, scaleOperator, SYSTEM } from "../support/release.ts";
import { unreliableApi } from "../support/unreliable-api.ts";

const nameOf = ({ metadata }) => metadata.name;
const channel = new ClusterChannel("steady", { isShared: true });
let audience;

beforeAll(async () => {
  await channel.apply(WEAK_EDGES);
  const nodes = await workers();
  await channel.until("an angel", (status) => hasAngel(status) && status.edges === nodes.length);
  audience = await Audience.onEveryNode("steady", { isShared: true });
});

async function deleteAngel() {
  await kubectl("delete", "pod", ...(await channel.pods("angel")).map(nameOf));
}

test("viewers lose no byte, and no pod changes, while the leader hangs or is killed and the API server restarts", async (context) => {
  const { signal, crashApiServer } = hosts(context);
  const { Ready } = await channel.until("an angel", hasAngel);
  const pods = uids(await channel.pods());
  let latency = ROOMY_LATENCY_MS;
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
  await until("the API server", async () => (await tryKubectl(["get", "--raw", "/readyz"])).code === 0, {
    everyMs: 500,
  });
  const after = await isManaged();
  await audience.expectExact();
  expect(uids(await channel.pods())).toEqual(pods);
  expect(after.Ready.lastTransitionTime).toBe(Ready.lastTransitionTime);
  await kubectl("rollout", "status", "-n", SYSTEM, "deployment/halocast", "--timeout=120s");
  const leading = await Promise.all((await operatorPods()).map(operatorMetrics));
  expect(leading.map(({ sum }) => sum("halocast_operator_leader")).sort()).toEqual([0, 1]);
});

test("viewers lose no byte when an angel is deleted, and it is replaced", async () => {
  await deleteAngel();
  await channel.untilEvent("PodReplaced: Replaced steady-angel-0: it is being deleted");
  await channel.until("another angel", hasAngel);
  await audience.expectExact();
});

describe("while the chart's operator is down", () => {
  let deleted;
  beforeAll(async () => {
    await scaleOperator(0);
    // The angel waits for a successor that never comes. The tests below pass that time.
    deleted = deleteAngel();
    return () => scaleOperator(2);
  });

  test("only pods that ask for a sidecar are refused", async () => {
    const pod = (annotations) => ({
      apiVersion: "v1",
      kind: "Pod",
      metadata: { name: "any", annotations },
      spec: scriptPod(""),
    });
    expect(await apply(pod(undefined), "--dry-run=server")).toContain("created");
    expect(await apply(pod({ "example.com/a": "b" }), "--dry-run=server")).toContain("created");
    await expect(apply(pod({ "halocast.io/inject": "steady" }), "--dry-run=server")).rejects.toThrow(
      "inject.halocast.io",
    );
  });

  test("in another operator, watches that lag create no extra pod and revive no deleted channel, and those that break or expire recover", async () => {
    const namespace = await temporaryNamespace("lagged");
    const api = await unreliableApi();
    const flags = ["--image", IMAGE, "--kubeconfig", api.kubeconfig, "--namespace", SYSTEM, "--http-port", "0"];
    const operator = spawn(process.execPath, [CLI, "operator", ...flags, "--watch-namespaces", namespace], {
      stdio: "ignore",
    });
    onTestFinished(() => (operator.kill(), once(operator, "close")));
    const count = (method, resource) =>
      api.requests.filter((one) => one.method === method && one.resource === resource).length;
    const channel = await new ClusterChannel("lagged", { namespace }).apply({ edge: { replicas: 0 } });
    await channel.until("its source", ({ Ready }) => Ready.reason === "NoEdges" || Ready.status === "True");

    api.lag("pods", "deployments", "services", "configmaps");
    await channel.patch({ angels: { min: 2 }, helpers: { min: 1 }, playout: { service: { port: 80 } } });
    await until("the pods", () => count("POST", "pods") >= 3);
    const applied = count("PATCH", "services");
    await sleep(10_000);
    expect([count("POST", "pods"), count("DELETE", "pods"), count("PATCH", "services")]).toEqual([3, 0, applied]);
    api.lag();
    await channel.until("the pods to be seen", ({ angels, helpers }) => angels === 2 && helpers === 1);

    const lists = () =>
      api.requests.filter(({ method, url }) => method === "GET" && url.pathname.endsWith("/pods")).length;
    expect(lists()).toBe(1);
    api.reset("pods");
    await channel.patch({ angels: { min: 3 } });
    await channel.until("a third angel", ({ angels }) => angels === 3);
    expect([count("POST", "pods"), lists()]).toEqual([4, 2]);

    api.lag("streamchannels");
    const writes = count("PATCH", "deployments");
    await channel.delete();
    await sleep(3000);
    expect([count("POST", "pods"), count("PATCH", "deployments")]).toEqual([4, writes]);
  });

  test("viewers lose no byte though their angel is deleted", async () => {
    await deleted;
    await audience.expectExact();
    expect(await channel.pods("angel")).toEqual([]);
  });
});

test("an operator that is back replaces the angel", async () => {
  await channel.until(
    "an angel again",
    async (status) => hasAngel(status) && (await channel.pods("angel")).length === 1,
  );
  await audience.expectExact();
});
