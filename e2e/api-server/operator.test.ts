import { beforeAll, expect, test } from "vitest";
import { ClusterChannel, ClusterDistribution, ClusterPool } from "../kubernetes/support/cluster-channel.ts";
import { apply, get, kubectl, NAMESPACE, scriptPod, tryKubectl } from "../kubernetes/support/kubectl.ts";
import { operatorPods } from "../kubernetes/support/release.ts";
import { CLI } from "../support/local-channel.ts";
import { attempt } from "../support/tools.ts";
import { until } from "../support/until.ts";
import { startOperator } from "./support/operator.ts";
import { connectProxy } from "./support/proxies.ts";
import { SERVER, Workstation } from "./support/workstation.ts";

/** How a line of the log begins at the level info. */
const INFO = '{"level":30,';

const channel = new ClusterChannel("tv", { isShared: true });
let operator;

const node = (name, os) => ({ apiVersion: "v1", kind: "Node", metadata: { name, labels: { "kubernetes.io/os": os } } });
const explain = () => operator.log.join("\n");

beforeAll(async () => {
  await apply({ apiVersion: "v1", kind: "List", items: [node("shop", "linux"), node("till", "windows")] });
  // The API server gives a new node a taint, which stays until a kubelet reports that the node is ready.
  await kubectl("taint", "nodes", "--all", "node.kubernetes.io/not-ready-");
  operator = await startOperator();
  return () => operator.stop();
});

test("with the chart's rights, the operator leads, makes a channel's objects and pods, and writes its status", async () => {
  await channel.apply({
    source: { url: "rtmp://0.0.0.0/live/key", backup: { url: "udp://0.0.0.0:5000" } },
    angels: { min: 1 },
    outside: { registrar: { host: "tv.example" }, cloud: { host: "cloud.example" } },
  });
  const roles = async () => (await channel.pods()).map(({ metadata }) => metadata.labels["halocast.io/role"]).sort();
  await until("the pods", async () => (await roles()).length >= 4, { explain });
  expect(await roles()).toEqual(["angel", "edge", "source", "store"]);
  expect((await channel.until("a status", ({ Ready }) => Ready)).Ready).toMatchObject({ status: "False" });
  const services = (await get("services")).items.map(({ metadata }) => metadata.name);
  expect(services).toEqual(["tv-cloud", "tv-edge", "tv-ingest", "tv-registrar", "tv-source"]);
});

test("the Windows node gets no edge, and no pod of the channel or the chart may be sent there", async () => {
  const scheduled = async () => (await get("daemonset", "tv-edge")).status.desiredNumberScheduled;
  expect(await until("the DaemonSet's status", scheduled)).toBe(1);
  const pods = [...(await channel.pods()), ...(await operatorPods())];
  expect(pods.map(({ spec }) => spec.nodeSelector?.["kubernetes.io/os"])).toEqual(Array(6).fill("linux"));
});

test("the webhook gives a pod a sidecar that the API server admits under the restricted profile", async () => {
  const metadata = { name: "app", annotations: { "halocast.io/inject": "tv" } };
  const pod = JSON.stringify({ apiVersion: "v1", kind: "Pod", metadata, spec: scriptPod("") });
  await until("the webhook", () => operator.log.some((line) => line.includes("serving a new webhook")), { explain });
  const { stdout, stderr } = await tryKubectl(["create", "--dry-run=server", "-o", "json", "-f", "-"], pod);
  expect(stderr).toBe("");
  expect(JSON.parse(stdout).spec.initContainers).toMatchObject([{ restartPolicy: "Always" }]);
});

test("an edit of the bitrate and the latency rolls no workload, and a restart takes the new memory request", async () => {
  const workloads = async () =>
    (await get("deployments,daemonsets")).items.map(({ metadata, spec }) => [
      metadata.name,
      spec.template.spec.containers[0].resources.requests.memory,
    ]);
  const podIds = async () => (await channel.pods()).map(({ metadata }) => metadata.uid);
  const [before, pods] = [await workloads(), await podIds()];
  await channel.patch({ source: { bitrate: "20M", upload: "60M" }, qos: { latency: "60s" } });
  const { generation } = (await get("sch", "tv")).metadata;
  await channel.until("the edit", ({ observedGeneration }) => observedGeneration === generation);
  expect([await workloads(), await podIds()]).toEqual([before, pods]);

  await kubectl("rollout", "restart", "daemonset/tv-edge");
  await until("the request", async () => Object.fromEntries(await workloads())["tv-edge"] !== "128Mi", { explain });
  expect(Object.fromEntries(await workloads())).toEqual({ ...Object.fromEntries(before), "tv-edge": "368Mi" });
});

test("a source that was recreated becomes one that rolls and spreads, and its pod gets back the Services' label", async () => {
  const labels = {
    "app.kubernetes.io/managed-by": "halocast",
    "halocast.io/channel": "old",
    "halocast.io/role": "source",
  };
  const template = { metadata: { labels }, spec: scriptPod("") };
  const spec = { replicas: 0, strategy: { type: "Recreate" }, selector: { matchLabels: labels }, template };
  const deployment = { apiVersion: "apps/v1", kind: "Deployment", metadata: { name: "old-source", labels }, spec };
  await apply(deployment, "--server-side", "--field-manager=halocast");
  const old = await new ClusterChannel("old").apply();
  const pod = await until("the source's pod", async () => (await old.pods("source"))[0], { explain });
  expect((await get("deployment", "old-source")).spec.strategy).toEqual({
    type: "RollingUpdate",
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 },
  });
  const spread = { matchLabelKeys: ["pod-template-hash"], nodeTaintsPolicy: "Honor" };
  expect(pod.spec.topologySpreadConstraints).toMatchObject([spread, spread]);
  await kubectl("label", "pod", pod.metadata.name, "halocast.io/serving-");
  await until("the label", async () => (await old.pods("source"))[0].metadata.labels["halocast.io/serving"], {
    explain,
  });
});

test("the API server refuses an event with more sites than edges", async () => {
  const patch = (cone) => ({
    spec: { scaling: { schedule: [{ start: "2027-03-01T09:00:00Z", edges: 2, sites: { cone } }] } },
  });
  const complaint = async (cone) =>
    (await tryKubectl(["patch", "sch", "tv", "--dry-run=server", "--type=merge", "-p", JSON.stringify(patch(cone))]))
      .stderr;
  expect([await complaint(2), await complaint(3)]).toEqual(["", expect.stringContaining("has more sites than")]);
});

test("token and --revoke work through a proxy, with a plugin's credentials", async () => {
  const { address, asked } = await connectProxy(Number(new URL(SERVER).port));
  const station = new Workstation();
  station.configure({ cluster: { "proxy-url": `http://${address}` }, user: station.plugin() });
  const { id } = JSON.parse((await station.halocast("token", "tv", "--json")).stdout);
  const revocation = await station.halocast("token", "tv", "--revoke", id);
  expect(revocation).toMatchObject({ code: 0, stderr: expect.stringContaining(`${id} is revoked.`) });
  expect([(await get("sch", "tv")).spec.security.revoked, asked.length > 0]).toEqual([[id], true]);
});

test("the operator has logged no warning or error", () => {
  expect(operator.log).toContainEqual(expect.stringContaining('"leading"'));
  expect(operator.log.filter((line) => !line.startsWith(INFO))).toEqual([]);
});

test("a portal gets its objects and its link, keeps them while suspended, and loses them with the field", async () => {
  const selector = "halocast.io/role=portal,halocast.io/channel=tv";
  const kinds = async () =>
    (await get("deployments,services,pdb,ingresses", "--selector", selector)).items.map(({ kind }) => kind).join();
  await channel.patch({ portal: { service: { type: "LoadBalancer", port: 80 } } });
  await until("the portal's pods", async () => (await channel.pods("portal")).length === 2, { explain });
  const status = JSON.stringify({ status: { loadBalancer: { ingress: [{ ip: "192.0.2.7" }] } } });
  await kubectl("patch", "service", "tv-portal", "--subresource=status", "--type=merge", "--patch", status);
  await channel.until("the load balancer's link", ({ portal }) => portal.url === "http://192.0.2.7/");

  await channel.patch({ portal: { ingress: { host: "tv.example", className: "web", tls: { secretName: "tv" } } } });
  const { portal, AddressesHidden } = await channel.until("the Ingress", () => true);
  expect([portal.url, AddressesHidden.reason]).toEqual(["https://tv.example/", "ProxyNotTrusted"]);
  await channel.patch({ suspend: true, portal: null });
  await channel.until("suspension", ({ Suspended }) => Suspended);
  expect(await kinds()).toBe("Deployment,Service,PodDisruptionBudget,Ingress");

  await channel.patch({ suspend: false });
  await until("the objects to go", async () => (await kinds()) === "", { explain });
  expect(await kubectl("get", "secret", "tv-portal-invitation", "--ignore-not-found")).toBe("");
});

test("an HTTPRoute waits for the Gateway API with the cause in the status, and is made once that is installed", async () => {
  await channel.patch({ portal: { httpRoute: { parentRefs: [{ name: "web" }], hostnames: ["tv.example"] } } });
  const { Stalled } = await channel.until("the cause", ({ Stalled }) => Stalled);
  expect(Stalled.message).toMatch(/no HTTPRoute .* Install the Gateway API/);
  await until("the portal's pods", async () => (await channel.pods("portal")).length > 0, { explain });

  const schema = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
  const annotations = { "api-approved.kubernetes.io": "unapproved, a stand-in for a test" };
  await apply({
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: "httproutes.gateway.networking.k8s.io", annotations },
    spec: {
      group: "gateway.networking.k8s.io",
      scope: "Namespaced",
      names: { kind: "HTTPRoute", plural: "httproutes" },
      versions: [{ name: "v1", served: true, storage: true, schema }],
    },
  });
  await channel.until("the route", ({ Stalled }) => !Stalled);
  expect((await get("httproute", "tv-portal")).spec.rules).toEqual([
    { backendRefs: [{ name: "tv-portal", port: 8080 }] },
  ]);
  await channel.patch({ portal: { httpRoute: null } });
  await until("the route to go", async () => (await get("httproutes")).items.length === 0, { explain });
});

test("a pool lends its root to its channels, rolls nothing for them, and finds that root again after it is deleted", async () => {
  const halocast = (...args) => attempt(process.execPath, [CLI, ...args, "-n", NAMESPACE]);
  const authorityOf = async (name) => (await get("secret", name)).data.authority;
  const workloads = async () =>
    (await get("deployments,daemonsets", "-l", "halocast.io/pool")).items.map(({ metadata }) => metadata.generation);
  const news = await new ClusterChannel("news").apply({ edge: { pool: "shops" } });
  await news.until("the missing pool", ({ Ready }) => Ready.reason === "PoolMissing");

  const spec = { outside: { registrar: { host: "shops.example" } } };
  const pool = await new ClusterPool("shops").apply(spec);
  await news.until("the pool", ({ Ready }) => Ready.reason === "PodsNotReady");
  const roles = async () => (await pool.pods()).map(({ metadata }) => metadata.labels["halocast.io/role"]);
  await until(
    "pods that the restricted profile admits",
    async () => (await roles()).includes("edge") && (await roles()).includes("registrar"),
    { explain },
  );
  const [authority, generations] = [await authorityOf("shops-registrar"), await workloads()];
  expect(await authorityOf("news-source")).toBe(authority);

  await new ClusterChannel("sport").apply({ edge: { pool: "shops" } });
  await pool.untilEvent("The edges now carry sport");
  await pool.until("both channels", ({ channels, Reconciling }) => channels === 2 && Reconciling);
  const { channels } = JSON.parse((await get("configmap", "shops-registrar")).data.settings);
  expect(channels.map(({ registrar }) => registrar)).toEqual(
    ["news", "sport"].map((name) => `${name}-source.${NAMESPACE}.svc:7400`),
  );
  expect(await workloads()).toEqual(generations);
  expect(await kubectl("get", "epool")).toMatch(
    /^NAME +READY +PLAYING +CHANNELS +EDGES .*\nshops +False +Unknown +2 +0 /,
  );
  expect((await halocast("status")).stdout).toMatch(
    /shops \(pool\) {2}Not ready[^]*Channels +news {2}sport[^]*Pool +shops/,
  );

  const { id, token } = JSON.parse((await halocast("token", "shops", "--json")).stdout);
  expect(await halocast("token", "shops", "--revoke", token)).toMatchObject({ code: 0 });
  const isRevoked = async () => (await get("configmap", "news-source")).data.settings.includes(id);
  await until("the channel to have the revocation", isRevoked, { explain });

  for (const name of ["shops", "pool/shops"]) {
    const metadata = { name: "app", annotations: { "halocast.io/inject": name } };
    const pod = JSON.stringify({ apiVersion: "v1", kind: "Pod", metadata, spec: scriptPod("") });
    const { stdout, stderr } = await tryKubectl(["create", "--dry-run=server", "-o", "json", "-f", "-"], pod);
    expect([stderr, JSON.parse(stdout).metadata.labels["halocast.io/pool"]]).toEqual(["", "shops"]);
    const registrar = { name: "HALOCAST_REGISTRAR", value: `shops-registrar.${NAMESPACE}.svc:7400` };
    expect(JSON.parse(stdout).spec.initContainers[0].env).toContainEqual(registrar);
  }

  await kubectl("delete", "epool", "shops");
  await news.until("the deleted pool", ({ Ready }) => Ready.reason === "PoolMissing");
  // No garbage collector runs here. It would take this Secret, which has an owner, and not the root's, which has none.
  await kubectl("delete", "secret", "shops-registrar");
  expect((await get("secret", "shops-root")).metadata.ownerReferences).toBeUndefined();
  await pool.apply(spec);
  await news.until("the new pool", ({ Ready }) => Ready.reason === "PodsNotReady");
  expect(await authorityOf("shops-registrar")).toBe(authority);
  await pool.until("the old revocation", ({ inheritedRevocations }) => inheritedRevocations?.includes(id));

  const namesake = await new ClusterPool("tv").apply();
  await namesake.until("the clash", ({ Stalled }) => /tv-root exists and is not this pool's/.test(Stalled?.message));
});

test("a distribution gets its pods, is listed to its pool's edges through a restart and a bad edit, and rolls none", async () => {
  const workloads = async () =>
    (await get("deployments,daemonsets", "-l", "halocast.io/pool=stores")).items.map(
      ({ metadata }) => metadata.generation,
    );
  const listed = async () =>
    JSON.parse((await get("configmap", "stores-registrar")).data.settings).distributions?.items;
  const pool = await new ClusterPool("stores").apply();
  await until("the pool's workloads", async () => (await workloads()).length === 2, { explain });
  const generations = await workloads();
  const files = [{ url: "https://origin.example/film.mp4?signature=hunter2" }];
  const spec = {
    pool: "stores",
    files,
    deadline: "2099-01-01T00:00:00Z",
    angels: { min: 1 },
    source: { spoolSize: "2Gi" },
  };
  const films = await new ClusterDistribution("films").apply(spec);
  const roles = async () => (await films.pods()).map(({ metadata }) => metadata.labels["halocast.io/role"]).sort();
  await until("pods that the restricted profile admits", async () => (await roles()).join() === "angel,source", {
    explain,
  });
  const { version } = await films.until("a version", (status) => status.version);
  await until("the pool to list it", async () => (await listed())[0]?.version === version, { explain });
  const open = await get("deployments,pods,configmaps", "-l", films.selector);
  expect(JSON.stringify(open)).not.toContain("hunter2");
  expect(await kubectl("get", "fdist")).toMatch(/^NAME +READY +STATE +POOL .*\nfilms +False +Pods\w+ +stores /);
  const { stdout } = await attempt(process.execPath, [CLI, "status", "films", "-n", NAMESPACE]);
  expect(stdout).toMatch(/films \(files\) {2}Not ready[^]*Deadline +2099/);

  const before = await listed();
  await films.patch({ hours: { from: "22:00", to: "06:00", timeZone: "Mars/Olympus" } });
  await films.until("the refusal", ({ Stalled }) => /IANA/.test(Stalled?.message));
  await operator.stop();
  operator = await startOperator();
  await pool.patch({ upload: "4M" });
  const isRewritten = async () =>
    (await get("configmap", "stores-registrar")).data.settings.includes('"uploadBps":4000000');
  await until("the new operator's list", async () => (await isRewritten()) && listed(), { explain });
  expect(await listed()).toEqual(before);

  await films.patch({ hours: null, revision: "2" });
  const next = await films.until("a new version", (status) => status.version !== version && status.version);
  const lists = async () =>
    (await get("secrets", "-l", films.selector)).items
      .map(({ metadata }) => metadata.name)
      .filter((name) => name.includes("files"));
  await until("the old list to go", async () => (await lists()).join() === `films-files-${next.version}`, { explain });
  await kubectl("delete", "fdist", "films");
  await until("the pool to drop it", async () => (await listed()).length === 0, { explain });
  expect(await workloads()).toEqual(generations);
});

test("an operator with the rights of an earlier chart runs channels, and says why it makes no Ingress and finds no pool", async () => {
  const role = (await get("clusterroles")).items.find(({ metadata }) => /^halocast.*-channels/.test(metadata.name));
  role.rules = role.rules.filter(({ resources }) => !["ingresses", "httproutes"].includes(resources[0]));
  for (const rule of role.rules)
    rule.resources = rule.resources.filter((name) => !/^(edgepools|filedistributions)/.test(name));
  expect(await tryKubectl(["replace", "-f", "-"], JSON.stringify(role))).toMatchObject({ code: 0 });
  await operator.stop();
  operator = await startOperator();
  await until("the webhook", () => operator.log.some((line) => line.includes("serving a new webhook")), { explain });
  await channel.patch({ portal: { replicas: 1 } });
  await channel.until("the edit", ({ portal, Stalled }) => portal.replicas === 1 && !Stalled);
  expect(operator.log.filter((line) => !line.startsWith(INFO))).toEqual([]);
  await channel.patch({ portal: { ingress: { host: "tv.example" } } });
  await channel.until("the cause", ({ Stalled }) => /may not read Ingress .* rbac.routes/.test(Stalled?.message));
  const pooled = await new ClusterChannel("late").apply({ edge: { pool: "shops" } });
  await pooled.until("the cause", ({ Ready }) => /cannot read the EdgePool shops/.test(Ready.message));
});

// This comes last, since it takes a right away from the operator.
test("a pod is refused with the cause while the webhook may not read its channel", async () => {
  const role = (await get("clusterroles")).items.find(({ metadata }) => /^halocast.*-channels/.test(metadata.name));
  const rule = role.rules.find(({ resources }) => resources.includes("streamchannels"));
  rule.verbs = rule.verbs.filter((verb) => verb !== "get");
  await tryKubectl(["replace", "-f", "-"], JSON.stringify(role));
  const metadata = { name: "app", annotations: { "halocast.io/inject": "tv" } };
  const pod = JSON.stringify({ apiVersion: "v1", kind: "Pod", metadata, spec: scriptPod("") });
  const refusal = async () => (await tryKubectl(["create", "--dry-run=server", "-f", "-"], pod)).stderr;
  expect(await until("the refusal", refusal, { explain })).toMatch(/cannot read StreamChannel tv .* is forbidden/);
});
