import { spawn } from "node:child_process";
import { attempt, output } from "../../support/tools.ts";
import { until } from "../../support/until.ts";

const { HALOCAST_TEST_CONTEXT: context, HALOCAST_TEST_IMAGE: image } = process.env;
if (!context || !image) throw new Error("Run `npm run test:cluster`. This suite never uses the current context.");

export const CONTEXT = context;
export const IMAGE = image;
/** Where channels run, unless a command names another. Each test file has a process, and so a namespace, of its own. */
export const NAMESPACE = `halocast-test-${process.pid}`;
/** Every namespace that the suite makes has this label. */
export const SUITE_LABEL = "halocast.io/test-suite";
export const TARGET = ["--context", context, "--namespace", NAMESPACE];

export const kubectl = (...args) => output("kubectl", [...TARGET, ...args]);
export const tryKubectl = (args, input) => attempt("kubectl", [...TARGET, ...args], { input });
export const get = async (...args) => JSON.parse(await kubectl("get", ...args, "-o", "json"));
export const apply = (object, ...args) =>
  output("kubectl", [...TARGET, "apply", ...args, "-f", "-"], { input: JSON.stringify(object) });

export const uids = (objects) => objects.map(({ metadata }) => metadata.uid);

/** Makes a namespace that enforces the restricted profile, and waits until pods can be made in it. */
export async function createNamespace(name) {
  const labels = { "pod-security.kubernetes.io/enforce": "restricted", [SUITE_LABEL]: "true" };
  await apply({ apiVersion: "v1", kind: "Namespace", metadata: { name, labels } });
  await kubectl("wait", "--for=create", "--timeout=90s", "serviceaccount/default", "-n", name);
}

/** Starts `kubectl proxy` on loopback. */
export async function startProxy(...flags) {
  const child = spawn("kubectl", [...TARGET, ...flags, "proxy", "--port=0"], { stdio: ["ignore", "pipe", "ignore"] });
  let printed = "";
  child.stdout.on("data", (text) => (printed += text));
  const [address] = await until("kubectl proxy", () => /127\.0\.0\.1:\d+(?=\n)/.exec(printed));
  return { address, stop: () => child.kill() };
}

/** Reads a path of the API through the suite's proxy. It is for polling, since kubectl takes 0.1 s of CPU to start. */
export async function read(path, query = {}) {
  const response = await fetch(`http://${process.env.HALOCAST_TEST_PROXY}${path}?${new URLSearchParams(query)}`);
  const text = await response.text();
  if (!response.ok) throw new Error(`GET ${path} answered ${response.status}: ${text}`);
  return text;
}

/** The names of the nodes that take pods. */
export async function workers() {
  return (await get("nodes")).items.filter(({ spec }) => !spec.taints?.length).map(({ metadata }) => metadata.name);
}

/** A pod's route, through the API server. */
export function fromPod({ metadata: { namespace, name } }, path, port = 8080) {
  return kubectl("get", "--raw", `/api/v1/namespaces/${namespace}/pods/${name}:${port}/proxy${path}`);
}

export const statsOf = async (edge, port) => JSON.parse(await fromPod(edge, "/stats", port));

/** The spec of a pod that runs a script on the image's Node, and meets the restricted profile. */
export function scriptPod(script, container = {}) {
  const securityContext = { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } };
  return {
    containers: [{ name: "app", image, command: ["node", "--eval", script], securityContext, ...container }],
    securityContext: { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } },
    terminationGracePeriodSeconds: 1,
  };
}
