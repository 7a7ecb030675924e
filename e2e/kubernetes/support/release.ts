import { parseMetrics } from "../../support/metrics.ts";
import { attempt, output } from "../../support/tools.ts";
import { until } from "../../support/until.ts";
import { CONTEXT, createNamespace, fromPod, get, IMAGE, kubectl, NAMESPACE } from "./kubectl.ts";

export const CHART = "charts/halocast";
export const CRD = "crd/streamchannels.halocast.io";
/** Where the operator runs. */
export const SYSTEM = "halocast-system";
export const ACCOUNT = `system:serviceaccount:${SYSTEM}:halocast`;

const target = ["--kube-context", CONTEXT, "--namespace", SYSTEM];
const [, repository, tag] = /^(.*):([^:]*)$/.exec(IMAGE);

export const helm = (...args) => output("helm", [...target, ...args]);
export const tryHelm = (...args) => attempt("helm", [...target, ...args]);

/** Installs or upgrades the release, and resolves with its notes. */
export function release(values = {}, chart = CHART) {
  const input = JSON.stringify({ image: { repository, tag }, ...values });
  return output("helm", [...target, "upgrade", "--install", "halocast", chart, "--wait", "--values", "-"], { input });
}

/** Makes the two namespaces, which enforce the restricted profile, and resolves with what removes all again. */
export async function prepareCluster() {
  if (await kubectl("get", CRD, `namespace/${SYSTEM}`, "--ignore-not-found")) {
    throw new Error("This cluster already has Halocast, and the suite would remove it. Name a cluster without it.");
  }
  await Promise.all([SYSTEM, NAMESPACE].map(createNamespace));
  return async () => {
    await helm("uninstall", "halocast", "--ignore-not-found");
    await kubectl("delete", "namespace", NAMESPACE, SYSTEM);
    await kubectl("delete", CRD, "--ignore-not-found");
  };
}

/** For `beforeAll`. */
export async function installed(values) {
  const remove = await prepareCluster();
  await release(values).catch(async (error) => {
    await remove();
    throw error;
  });
  return remove;
}

export async function operatorPods() {
  const { items } = await get("pods", "-n", SYSTEM, "-l", "app.kubernetes.io/component=operator");
  return items.filter(({ metadata }) => !metadata.deletionTimestamp);
}

export const operatorMetrics = async (pod) => parseMetrics(await fromPod(pod, "/metrics"));

export function leader() {
  return until("a leader", async () => {
    const { holderIdentity } = (await get("lease", "halocast", "-n", SYSTEM)).spec;
    return (await operatorPods()).find(({ metadata }) => metadata.name === holderIdentity);
  });
}

export async function scaleOperator(replicas) {
  await kubectl("scale", "-n", SYSTEM, "deployment/halocast", `--replicas=${replicas}`);
  if (replicas > 0) await kubectl("rollout", "status", "-n", SYSTEM, "deployment/halocast", "--timeout=120s");
  else await until("the operator to go", async () => (await kubectl("get", "pods", "-n", SYSTEM, "-o", "name")) === "");
}
