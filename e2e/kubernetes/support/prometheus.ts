import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { onTestFinished } from "vitest";
import { scratchFolder } from "../../support/scratch.ts";
import { until } from "../../support/until.ts";
import { forward } from "./cluster-channel.ts";
import { get, NAMESPACE } from "./kubectl.ts";

/**
 * Does for a PodMonitor what the Prometheus Operator would: selects its pods, and labels each target. It
 * passes over the pods of other test files, which may still be ending.
 */
export async function scrapeConfigOf({ metadata, spec }) {
  const { matchLabels = {}, matchExpressions = [] } = spec.selector;
  const selector = [
    ...Object.entries(matchLabels).map(([key, value]) => `${key}=${value}`),
    ...matchExpressions.map(({ key, operator, values }) =>
      values ? `${key} ${operator.toLowerCase()} (${values})` : key,
    ),
  ];
  const scope = spec.namespaceSelector?.any ? ["--all-namespaces"] : ["--namespace", metadata.namespace];
  const [{ port, honorLabels }] = spec.podMetricsEndpoints;
  const { items } = await get("pods", ...scope, "--selector", selector.join());
  const isOurs = (pod) =>
    [NAMESPACE, metadata.namespace].includes(pod.metadata.namespace) && !pod.metadata.deletionTimestamp;
  const targets = items.filter(isOurs).map(async (pod) => {
    const ports = [...pod.spec.containers, ...(pod.spec.initContainers ?? [])].flatMap((one) => one.ports ?? []);
    const { http } = await forward(pod, ports.find(({ name }) => name === port).containerPort);
    return { targets: [new URL(http).host], labels: { namespace: pod.metadata.namespace, pod: pod.metadata.name } };
  });
  return { job_name: metadata.name, honor_labels: honorLabels, static_configs: await Promise.all(targets) };
}

/** Starts Prometheus on loopback, and resolves with a function that calls its API. */
export async function startPrometheus(scrapeConfigs, rules) {
  const folder = scratchFolder();
  const global = { scrape_interval: "2s", evaluation_interval: "2s" };
  writeFileSync(`${folder}/rules.yaml`, JSON.stringify(rules));
  writeFileSync(
    `${folder}/prometheus.yaml`,
    JSON.stringify({ global, rule_files: ["rules.yaml"], scrape_configs: scrapeConfigs }),
  );
  const flags = [
    `--config.file=${folder}/prometheus.yaml`,
    `--storage.tsdb.path=${folder}/data`,
    "--web.listen-address=127.0.0.1:0",
  ];
  const child = spawn("prometheus", flags);
  onTestFinished(() => (child.kill("SIGKILL"), once(child, "close")));
  let log = "";
  child.stderr.on("data", (text) => (log += text));
  await until("Prometheus", () => log.includes("Server is ready"), { explain: () => log });
  const [, address] = /"Listening on" address=(\S+)/.exec(log);
  return async (path, parameters) => {
    const { data, error } = await (
      await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`)
    ).json();
    if (error) throw new Error(`${JSON.stringify(parameters)}: ${error}`);
    return data;
  };
}
