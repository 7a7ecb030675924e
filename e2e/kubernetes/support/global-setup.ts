import { apply, kubectl, startProxy } from "./kubectl.ts";
import { prepareCluster, release } from "./release.ts";

/** Stands in for one of the Prometheus Operator's CRDs, so that the chart's objects can be stored and read back. */
function monitoringCrd(kind) {
  const plural = `${kind.toLowerCase()}s`;
  const schema = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
  const versions = [{ name: "v1", served: true, storage: true, schema }];
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${plural}.monitoring.coreos.com` },
    spec: { group: "monitoring.coreos.com", scope: "Namespaced", names: { kind, plural }, versions },
  };
}

/** Adds the stand-ins unless the cluster has the real CRDs, and returns what removes them. */
async function addMonitoringCrds() {
  const items = ["PodMonitor", "PrometheusRule"].map(monitoringCrd);
  const names = items.map(({ metadata }) => `crd/${metadata.name}`);
  if (await kubectl("get", ...names, "--ignore-not-found")) return () => undefined;
  await apply({ apiVersion: "v1", kind: "List", items });
  await kubectl("wait", "--for=condition=Established", ...names);
  return () => kubectl("delete", ...names);
}

/** Installs the chart, once for the whole suite, and returns what leaves the cluster as it was. */
export default async function setup() {
  const undoings = [await prepareCluster()];
  const undo = async () => {
    for (const step of undoings) await step();
  };
  try {
    undoings.push(await addMonitoringCrds());
    const proxy = await startProxy();
    undoings.unshift(proxy.stop);
    process.env.HALOCAST_TEST_PROXY = proxy.address;
    await release();
  } catch (error) {
    await undo();
    throw error;
  }
  return undo;
}
