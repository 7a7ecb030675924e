import { CRD, installChart, POOL_CRD, SYSTEM } from "../../kubernetes/support/release.ts";
import { kubectl, startProxy } from "../../kubernetes/support/kubectl.ts";
import { startControlPlane } from "./control-plane.ts";

/** Starts the control plane and installs the chart, once for the whole suite. It returns what stops them. */
export default async function setup() {
  const controlPlane = await startControlPlane();
  try {
    process.env.KUBECONFIG = controlPlane.kubeconfig;
    process.env.HALOCAST_TEST_CREDENTIALS = controlPlane.folder;
    const { gitVersion } = JSON.parse(await kubectl("get", "--raw", "/version"));
    if (!gitVersion.startsWith(`v${process.env.HALOCAST_TEST_KUBERNETES}.`))
      throw new Error(`The API server is ${gitVersion}, not ${process.env.HALOCAST_TEST_KUBERNETES}.`);
    console.log(`Installing the chart on Kubernetes ${gitVersion}.`);
    await kubectl("create", "namespace", SYSTEM);
    await installChart();
    await kubectl("wait", "--for=condition=Established", CRD, POOL_CRD);
    const proxy = await startProxy();
    process.env.HALOCAST_TEST_PROXY = proxy.address;
    return () => (proxy.stop(), controlPlane.stop());
  } catch (error) {
    await controlPlane.stop();
    throw error;
  }
}
