import { parseMetrics } from "../../support/metrics.ts";
import { attempt, output } from "../../support/tools.ts";
import { until } from "../../support/until.ts";
import { CONTEXT, createNamespace, fromPod, get, IMAGE, kubectl, SUITE_LABEL, tryKubectl } from "./kubectl.ts";

export const CHART = "charts/halocast";
export const CRD = "crd/streamchannels.halocast.io";
export const DISTRIBUTION_CRD = "crd/filedistributions.halocast.io";
export const POOL_CRD = "crd/edgepools.halocast.io";
/** Where the operator runs. */
export const SYSTEM = "halocast-system";
export const ACCOUNT = `system:serviceaccount:${SYSTEM}:halocast`;

const OPERATOR = "app.kubernetes.io/component=operator";
const target = ["--kube-context", CONTEXT, "--namespace", SYSTEM];
const [, repository, tag] = /^(.*):([^:]*)$/.exec(IMAGE);

export const helm = (...args) => output("helm", [...target, ...args]);
export const tryHelm = (...args) => attempt("helm", [...target, ...args]);

/** Installs or upgrades the release without waiting for its pods, and resolves with its notes. */
export function installChart(values = {}, chart = CHART, ...flags) {
  const input = JSON.stringify({ image: { repository, tag }, ...values });
  return output("helm", [...target, "upgrade", "--install", "halocast", chart, "--values", "-", ...flags], { input });
}

/** Installs or upgrades the release, and resolves with its notes once the operator is ready. */
export const release = (values = {}, chart = CHART, ...flags) => installChart(values, chart, "--wait", ...flags);

/** Makes the operator's namespace, and resolves with what removes all that the suite has made. */
export async function prepareCluster() {
  if (await kubectl("get", CRD, `namespace/${SYSTEM}`, "--ignore-not-found")) {
    throw new Error("This cluster already has Halocast, and the suite would remove it. Name a cluster without it.");
  }
  await createNamespace(SYSTEM);
  return async () => {
    await helm("uninstall", "halocast", "--ignore-not-found");
    await kubectl("delete", "namespaces", "--selector", SUITE_LABEL);
    await kubectl("delete", CRD, POOL_CRD, DISTRIBUTION_CRD, "--ignore-not-found");
  };
}

/** Asks `kubectl auth can-i` about the operator's account, and returns each question with its answer. */
export async function may(...questions) {
  const ask = (question) => tryKubectl(["auth", "can-i", `--as=${ACCOUNT}`, ...question.split(" ")]);
  return (await Promise.all(questions.map(ask))).map(({ stdout }, index) => `${questions[index]}: ${stdout.trim()}`);
}

export async function operatorPods() {
  const { items } = await get("pods", "-n", SYSTEM, "-l", OPERATOR);
  return items.filter(({ metadata }) => !metadata.deletionTimestamp);
}

export const operatorMetrics = async (pod) => parseMetrics(await fromPod(pod, "/metrics"));

export function leader() {
  return until("a leader", async () => {
    const holderIdentity = await kubectl(
      "get",
      "lease",
      "halocast",
      "-n",
      SYSTEM,
      "--ignore-not-found",
      "-o",
      "jsonpath={.spec.holderIdentity}",
    );
    return (await operatorPods()).find(({ metadata }) => metadata.name === holderIdentity);
  });
}

export async function scaleOperator(replicas) {
  await kubectl("scale", "-n", SYSTEM, "deployment/halocast", `--replicas=${replicas}`);
  if (replicas > 0) await kubectl("rollout", "status", "-n", SYSTEM, "deployment/halocast", "--timeout=120s");
  else
    await until(
      "the operator to go",
      async () => (await kubectl("get", "pods", "-n", SYSTEM, "-l", OPERATOR, "-o", "name")) === "",
      { everyMs: 500 },
    );
}
