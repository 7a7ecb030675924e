// These read the operator's counters, which are of all channels, so no other may run. They share one quiet spell.
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import { CHANNEL_METRICS } from "../../../operator/runtimes/kubernetes/channel-metrics.ts";
import { OPERATOR_METRICS } from "../../../operator/runtimes/kubernetes/operator-metrics.ts";
import { ROSTER_METRICS } from "../../../operator/runtimes/kubernetes/roster-metrics.ts";
import { POD_METRICS } from "../../../sidecar/metrics/metrics.ts";
import { TestAuthority } from "../../support/certificates.ts";
import { attempt, need } from "../../support/tools.ts";
import { until } from "../../support/until.ts";
import { Audience } from "../support/audience.ts";
import { ClusterChannel, DEAR_STORE, hasAngel } from "../support/cluster-channel.ts";
import { apply, get, NAMESPACE, scriptPod } from "../support/kubectl.ts";
import { scrapeConfigOf, startPrometheus } from "../support/prometheus.ts";
import { leader, operatorMetrics, operatorPods, SYSTEM } from "../support/release.ts";

const KINDS = "pods,services,deployments,daemonsets,configmaps,secrets,networkpolicies,pdb";
const QUIET_MS = 40_000;
/** The metrics of pages' reports. No page is open here, so e2e/monitoring tests the queries that use them. */
const OF_PAGES = /halocast_playback_/;
/** The metric that names edges in trouble. No edge is in trouble here, so e2e/monitoring tests its queries too. */
const OF_TROUBLE = /halocast_roster_edge_troubled/;
/** The metrics of demand, of pools and of distributions. This channel has edges of its own, and always feeds them. */
const OF_POOLS = /halocast_(channel_edges|carried_channels|channel_failures|slate_|transfer_|files_)/;
/** The metrics that have series only after such a report, during a fault, or in a pool. */
const isOccasional = (name) =>
  [OF_PAGES, OF_TROUBLE, OF_POOLS].some((kind) => kind.test(name)) || name === "halocast_channel_zone_without_edge";
const channel = new ClusterChannel("watched", { isShared: true });
let quiet;

/**
 * The operator's count of its writes to objects, and the version of each of the channel's objects. The channel has a
 * viewer, so its history is written, and the settings' ConfigMap is judged by its version alone.
 */
async function snapshot() {
  const { series } = await operatorMetrics(await leader());
  const isObjectWrite = ({ name, labels: { verb, resource } }) =>
    name === "halocast_operator_api_requests_total" &&
    !/get|list|watch/.test(verb) &&
    !/leases|streamchannels|configmaps/.test(resource);
  const { items } = await get(KINDS, "--selector", channel.selector);
  // The kubelet may still write a new pod's status after it is ready.
  const versions = items.map(
    ({ kind, metadata }) => `${kind} ${kind === "Pod" ? metadata.uid : metadata.resourceVersion}`,
  );
  return { writes: series.filter(isObjectWrite), versions };
}

beforeAll(async () => {
  const { secret: stringData } = await (await TestAuthority.create()).issue();
  await apply({ apiVersion: "v1", kind: "Secret", type: "kubernetes.io/tls", metadata: { name: "tv" }, stringData });
  const forViewers = { playout: { tls: { secretName: "tv" }, rewind: "5m" }, portal: { replicas: 1 } };
  // A thinner uplink can hold a block up for seconds, and the status of such a channel is not quiet.
  await channel.apply({
    edge: { replicas: 3, upload: "200k" },
    angels: { upload: "3M" },
    ...forViewers,
    ...DEAR_STORE,
  });
  await Audience.withSidecars("watched", 1, { "halocast.io/upload": "200k" }, { isShared: true });
  await channel.until(
    "an angel",
    (status) => hasAngel(status) && status.edges === 4 && status.overlay.edgesOnStore === 0,
  );
  await channel.untilEvent("ScaledUp");
  const writes = channel.watchWrites();
  quiet = { before: await snapshot(), over: sleep(QUIET_MS), statusTimes: writes.times };
  return writes.stop;
});

test("Prometheus scrapes what the PodMonitors select, and every dashboard query and alert works on it", async (context) => {
  need(context, "prometheus", "promtool");
  const configs = await Promise.all((await get("podmonitors", "-n", SYSTEM)).items.map(scrapeConfigOf));
  expect(configs.map(({ job_name, static_configs }) => [job_name, static_configs.length])).toEqual([
    ["halocast-channels", 7],
    ["halocast-operator", 2],
    ["halocast-sidecars", 1],
  ]);
  const { spec: rules } = await get("prometheusrule", "halocast", "-n", SYSTEM);
  const prometheus = await startPrometheus(configs, rules);
  for (const { targets } of configs.flatMap(({ static_configs }) => static_configs)) {
    const input = await (await fetch(`http://${targets[0]}/metrics`)).text();
    expect(await attempt("promtool", ["check", "metrics"], { input })).toEqual({ code: 0, stdout: "", stderr: "" });
  }

  const variables = { $namespace: NAMESPACE, $channel: "watched", $name: "watched", $__rate_interval: "15s" };
  const values = async (expression, time = new Date().toISOString()) => {
    const query = expression.replace(/\$\w+/g, (name) => variables[name]);
    return (await prometheus("query", { query, time })).result.map(({ value }) => Number(value[1]));
  };
  const sampledFromMs = await until(
    "a sample of each",
    async () => (await values("count(up == 1)"))[0] === 10 && Date.now(),
  );

  const [{ data }] = (await get("configmaps", "-n", SYSTEM, "--selector", "grafana_dashboard=1")).items;
  const all = Object.values(data).map((json) => JSON.parse(json));
  expect(all.map(({ title }) => title)).toEqual([
    "Halocast / Audience",
    "Halocast / Continuity",
    "Halocast / Cost",
    "Halocast / Edges",
    "Halocast / Files",
  ]);
  // No distribution runs here. e2e/monitoring/files-dashboard.test.ts checks the queries of that dashboard.
  const dashboards = all.filter(({ uid }) => uid !== "halocast-files");
  // A status is of the 15 s before its time, and the dashboards are asked about the same 15 s.
  const status = await channel.until(
    "a later status",
    ({ observedTime }) => Date.parse(observedTime) > sampledFromMs + 15_000,
  );
  const shown = {};
  for (const { title, targets } of dashboards.flatMap(({ panels }) => panels))
    for (const { expr, legendFormat } of targets.filter(({ expr }) => !OF_PAGES.test(expr) && !OF_TROUBLE.test(expr)))
      shown[`${title}: ${legendFormat}`] = await values(expr, status.observedTime);
  expect(Object.entries(shown).filter(([, found]) => found.length === 0 || !found.every(Number.isFinite))).toEqual([]);
  for (const { name, query } of dashboards.flatMap(({ templating }) => templating.list.slice(1))) {
    const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(query.replace("$namespace", NAMESPACE));
    expect(await prometheus(`label/${label}/values`, { "match[]": selector })).toEqual([variables[`$${name}`]]);
  }

  expect(shown).toMatchObject({
    "Continuity: continuity": [1],
    "Edges: edges": [4],
    "Viewers: viewers": [1],
    "Angels: angels": [1],
  });
  expect(Math.abs(100 * shown["Offload: offload"][0] - status.offload)).toBeLessThan(2.5);
  expect(Math.abs(shown["Cost an hour: cost"][0] / status.costPerHour - 1)).toBeLessThan(0.05);
  const swarm = (legend) => shown[`Swarm size against CLive's thresholds: ${legend}`][0];
  expect([swarm("remove one below") < swarm("edges"), swarm("edges") < swarm("add a pod above")]).toEqual([true, true]);

  const served = await prometheus("label/__name__/values");
  const documented = [POD_METRICS, CHANNEL_METRICS, ROSTER_METRICS, OPERATOR_METRICS]
    .flatMap(Object.values)
    .map(({ name }) => name);
  const families = served
    .filter((name) => name.startsWith("halocast_"))
    .map((name) => name.replace(/_(bucket|sum|count)$/, ""));
  const steady = (names) => [...new Set(names)].filter((name) => !isOccasional(name)).sort();
  expect(steady(families)).toEqual(steady(documented));
  // Each edge, the sidecar among them, and the portal has its certificate, and keeps its window on a volume.
  expect(await values('sum(halocast_https_certificate_state{state="valid"})')).toEqual([5]);
  expect(await values('count(halocast_rewind_disk_bytes{role=~"edge|portal|store"} > 0)')).toEqual([6]);
  const loaded = (await prometheus("rules")).groups.flatMap((group) => group.rules);
  // Prometheus lists the groups by name.
  expect(loaded.map(({ name, health, state }) => [name, health, state]).sort()).toEqual(
    rules.groups
      .flatMap((group) => group.rules)
      .map(({ alert }) => [alert, "ok", "inactive"])
      .sort(),
  );
  expect(loaded.map(({ annotations }) => annotations.runbook_url)).toEqual(
    loaded.map(({ name }) => `docs/runbook.md#${name.toLowerCase()}`),
  );
});

test("only pods with the annotation reach the webhook", async () => {
  const reviews = async () => {
    const replicas = await Promise.all((await operatorPods()).map(operatorMetrics));
    return replicas.reduce((total, { sum }) => total + sum("halocast_operator_injections_total"), 0);
  };
  const reviewsOf = async (annotations) => {
    const before = await reviews();
    await apply(
      { apiVersion: "v1", kind: "Pod", metadata: { name: "app", annotations }, spec: scriptPod("") },
      "--dry-run=server",
    );
    return (await reviews()) - before;
  };
  expect(await reviewsOf({ "example.com/a": "b" })).toBe(0);
  expect(await reviewsOf({ "halocast.io/inject": "watched" })).toBeGreaterThan(0);
});

test("a settled channel causes no object writes but its audience's history, and a status write at most every 15 s", async () => {
  const { before, over, statusTimes } = quiet;
  await over;
  expect(await snapshot()).toEqual(before);
  expect(before.writes.length).toBeGreaterThan(5);
  expect(Object.keys((await get("configmap", "watched-history")).binaryData)).toEqual(["history.json.gz"]);
  await until("two writes of the status", () => statusTimes.length >= 2);
  const gapsMs = statusTimes.slice(1).map((time, index) => time - statusTimes[index]);
  expect(Math.min(...gapsMs)).toBeGreaterThanOrEqual(15_000);
});
