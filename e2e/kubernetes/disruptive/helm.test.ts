// The chart is uninstalled, installed and upgraded under one live channel, made by the commands in the chart's notes.
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { ROOMY_LATENCY_MS, ROOMY_QOS } from "../../support/latency.ts";
import { scratchFolder } from "../../support/scratch.ts";
import { output } from "../../support/tools.ts";
import { until } from "../../support/until.ts";
import { Audience } from "../support/audience.ts";
import { ClusterChannel, temporaryNamespace } from "../support/cluster-channel.ts";
import { CONTEXT, get, kubectl, NAMESPACE, uids } from "../support/kubectl.ts";
import { CHART, CRD, helm, may, operatorPods, release, SYSTEM } from "../support/release.ts";

const channel = new ClusterChannel("sample", { isShared: true });
let audience;
let pods;
let latencyMs = ROOMY_LATENCY_MS;

/** Edits the channel, and checks that an operator has taken the edit, and that no pod or viewer has noticed anything. */
async function expectManaged() {
  await channel.patch({ qos: { latency: `${++latencyMs}ms` } });
  await channel.until("the operator");
  await audience.expectExact();
  expect(uids(await channel.pods())).toEqual(pods);
}

beforeAll(async () => {
  const commands = /^kubectl apply.*?^kubectl wait.*?$/ms.exec(await helm("get", "notes", "halocast"))[0];
  await output("bash", ["-ec", commands.replaceAll("--namespace default", `--context ${CONTEXT} -n ${NAMESPACE}`)]);
  await channel.patch({ qos: ROOMY_QOS });
  audience = await Audience.onEveryNode("sample", { isShared: true });
  pods = uids(await channel.pods());
});

test("an uninstall leaves nothing of the operator, and the channel plays on", async () => {
  const kinds =
    "pods,secrets,leases,services,configmaps,roles,clusterroles,clusterrolebindings,mutatingwebhookconfigurations";
  const left = () => kubectl("get", kinds, "-n", SYSTEM, "-l", "app.kubernetes.io/name=halocast", "-o", "name");
  expect(await left()).toContain("secret/halocast-webhook");
  await helm("uninstall", "halocast", "--wait");
  await until("the release to be gone", async () => (await left()) === "", { explain: left, everyMs: 500 });
  await audience.expectExact();
});

test("an install for named namespaces takes the channel back, has no rights elsewhere, and outlives one of them", async () => {
  const namespace = await temporaryNamespace("brief");
  await release({ watchNamespaces: [NAMESPACE, namespace], rbac: { readNodes: false }, webhook: { enabled: false } });
  const questions = [
    "list secrets",
    "list secrets -A",
    `get secrets -n ${SYSTEM}`,
    "create pods -n default",
    "list nodes",
  ];
  expect(await may(...questions)).toEqual(questions.map((question, index) => `${question}: ${index ? "no" : "yes"}`));
  const brief = await new ClusterChannel("brief", { namespace }).apply({ edge: { replicas: 1 }, angels: { min: 1 } });
  const [tested] = await Promise.all([helm("test", "halocast"), brief.until("Ready")]);
  expect(tested).toContain("Succeeded");

  await kubectl("delete", "namespace", namespace, "--timeout=120s");
  await kubectl("delete", "pods", "-n", SYSTEM, "--all");
  await expectManaged();
});

// This also leaves the chart with its defaults, as the other files expect.
test("an upgrade replaces the operator and the CRD, and the channel does not notice", async () => {
  const operators = uids(await operatorPods());
  const newer = scratchFolder();
  cpSync(CHART, newer, { recursive: true });
  const crd = readFileSync(`${CHART}/files/crd.yaml`, "utf8");
  writeFileSync(`${newer}/files/crd.yaml`, crd.replace("A live stream that", "An upgraded stream that"));
  await release({}, newer);
  expect(JSON.stringify(await get(CRD))).toContain("An upgraded stream that");
  expect(uids(await operatorPods()).map((uid) => operators.includes(uid))).toEqual([false, false]);
  await expectManaged();
});
