import { attempt, output } from "../../support/tools.ts";

const { HALOCAST_TEST_CONTEXT: context, HALOCAST_TEST_IMAGE: image } = process.env;
if (!context || !image) throw new Error("Run `npm run test:cluster`. This suite never uses the current context.");

export const CONTEXT = context;
export const IMAGE = image;
/** Where channels run, unless a command names another. */
export const NAMESPACE = "halocast-test";
export const TARGET = ["--context", context, "--namespace", NAMESPACE];

export const kubectl = (...args) => output("kubectl", [...TARGET, ...args]);
export const tryKubectl = (args, input) => attempt("kubectl", [...TARGET, ...args], { input });
export const get = async (...args) => JSON.parse(await kubectl("get", ...args, "-o", "json"));
export const apply = (object, ...args) =>
  output("kubectl", [...TARGET, "apply", ...args, "-f", "-"], { input: JSON.stringify(object) });

export const uids = (objects) => objects.map(({ metadata }) => metadata.uid);

export async function createNamespace(name) {
  await kubectl("create", "namespace", name);
  await kubectl("label", "namespace", name, "pod-security.kubernetes.io/enforce=restricted");
}

/** The names of the nodes that take pods. */
export async function workers() {
  return (await get("nodes")).items.filter(({ spec }) => !spec.taints?.length).map(({ metadata }) => metadata.name);
}

/** A pod's route, through the API server. */
export function fromPod({ metadata: { namespace, name } }, path, port = 8080) {
  return kubectl("get", "--raw", `/api/v1/namespaces/${namespace}/pods/${name}:${port}/proxy${path}`);
}

/** The spec of a pod that runs a script on the image's Node, and meets the restricted profile. */
export function scriptPod(script, container = {}) {
  const securityContext = { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } };
  return {
    containers: [{ name: "app", image, command: ["node", "--eval", script], securityContext, ...container }],
    securityContext: { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } },
    terminationGracePeriodSeconds: 1,
  };
}
