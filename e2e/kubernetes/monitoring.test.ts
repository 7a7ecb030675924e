import { beforeAll, expect, test } from "vitest";
import { CHANNEL_METRICS, OPERATOR_METRICS } from "../../operator/runtime/kubernetes/metric-tables.ts";
import { POD_METRICS } from "../../sidecar/metrics.ts";
import { attempt, need } from "../support/tools.ts";
import { until } from "../support/until.ts";
import { Audience } from "./support/audience.ts";
import { ClusterChannel, isReady } from "./support/cluster-channel.ts";
import { apply, get, kubectl, NAMESPACE } from "./support/kubectl.ts";
import { monitoringCrd, scrapeConfigOf, startPrometheus } from "./support/prometheus.ts";
import { installed, SYSTEM } from "./support/release.ts";

beforeAll(async () => {
  const items = ["PodMonitor", "PrometheusRule"].map(monitoringCrd);
  const names = items.map(({ metadata }) => `crd/${metadata.name}`);
  if (await kubectl("get", ...names, "--ignore-not-found")) return installed();
  await apply({ apiVersion: "v1", kind: "List", items });
  await kubectl("wait", "--for=condition=Established", ...names);
  const remove = await installed();
  return () => remove().then(() => kubectl("delete", ...names));
});

test("Prometheus scrapes what the PodMonitors select, and every dashboard query and alert works on it", async (context) => {
  need(context, "prometheus", "promtool");
  const channel = await new ClusterChannel("watched").apply({
    edge: { replicas: 3, upload: "100k" },
    angels: { upload: "3M" },
    scaling: { period: "1s" },
  });
  await Audience.withSidecars("watched", 1, { "halocast.io/upload": "100k" });
  await channel.until("an angel", (status) => isReady(status) && status.angels === 1);

  const configs = await Promise.all((await get("podmonitors", "-n", SYSTEM)).items.map(scrapeConfigOf));
  expect(configs.map(({ job_name, static_configs }) => [job_name, static_configs.length])).toEqual([
    ["halocast-channels", 6],
    ["halocast-operator", 2],
    ["halocast-sidecars", 1],
  ]);
  const { spec: rules } = await get("prometheusrule", "halocast", "-n", SYSTEM);
  const prometheus = await startPrometheus(configs, rules);
  for (const { targets } of configs.flatMap(({ static_configs }) => static_configs)) {
    const input = await (await fetch(`http://${targets[0]}/metrics`)).text();
    expect(await attempt("promtool", ["check", "metrics"], { input })).toEqual({ code: 0, stdout: "", stderr: "" });
  }

  const variables = { $namespace: NAMESPACE, $channel: "watched", $__rate_interval: "20s" };
  const values = async (expression) => {
    const query = expression.replace(/\$\w+/g, (name) => variables[name]);
    return (await prometheus("query", { query })).result.map(({ value }) => Number(value[1]));
  };
  await until("20 s of samples", async () => (await values("min(count_over_time(up[1m]))"))[0] > 11);

  const [{ data }] = (await get("configmaps", "-n", SYSTEM, "--selector", "grafana_dashboard=1")).items;
  const dashboards = Object.values(data).map((json) => JSON.parse(json));
  expect(dashboards.map(({ title }) => title)).toEqual(["Halocast / Continuity", "Halocast / Cost"]);
  const shown = {};
  let status;
  // The dashboards are of the last 20 s and the status of the last 15, so they agree only once the swarm has settled.
  await until("the dashboards to show the status's offload", async () => {
    for (const { title, targets } of dashboards.flatMap(({ panels }) => panels)) {
      for (const { expr, legendFormat } of targets) shown[`${title}: ${legendFormat}`] = await values(expr);
    }
    status = await channel.until("the status");
    expect(shown["Offload: offload"][0]).toBeCloseTo(status.offload / 100, 1);
    return true;
  });
  expect(Object.entries(shown).filter(([, found]) => found.length === 0 || !found.every(Number.isFinite))).toEqual([]);
  for (const { name, query } of dashboards.flatMap(({ templating }) => templating.list.slice(1))) {
    const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(query.replace("$namespace", NAMESPACE));
    expect(await prometheus(`label/${label}/values`, { "match[]": selector })).toEqual([variables[`$${name}`]]);
  }

  expect(shown).toMatchObject({ "Continuity: continuity": [1], "Edges: edges": [4], "Angels: angels": [1] });
  expect(shown["Cost an hour: cost"][0]).toBeCloseTo(status.costPerHour, 1);
  const swarm = (legend) => shown[`Swarm size against CLive's thresholds: ${legend}`][0];
  expect([swarm("remove one below") < swarm("edges"), swarm("edges") < swarm("add a pod above")]).toEqual([true, true]);

  const served = await prometheus("label/__name__/values");
  const documented = [POD_METRICS, CHANNEL_METRICS, OPERATOR_METRICS].flatMap(Object.values).map(({ name }) => name);
  const families = served
    .filter((name) => name.startsWith("halocast_"))
    .map((name) => name.replace(/_(bucket|sum|count)$/, ""));
  expect([...new Set(families)].sort()).toEqual(documented.sort());
  const loaded = (await prometheus("rules")).groups.flatMap((group) => group.rules);
  expect(loaded.map(({ name, health, state }) => [name, health, state])).toEqual(
    rules.groups.flatMap((group) => group.rules).map(({ alert }) => [alert, "ok", "inactive"]),
  );
  expect(loaded[0].annotations.runbook_url).toBe("docs/runbook.md#halocastcontinuitylow");
});
