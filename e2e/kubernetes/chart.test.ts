import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { scratchFolder } from "../support/scratch.ts";
import { output } from "../support/tools.ts";
import { until } from "../support/until.ts";
import { Audience } from "./support/audience.ts";
import { ClusterChannel } from "./support/cluster-channel.ts";
import { CONTEXT, createNamespace, get, kubectl, NAMESPACE, tryKubectl, uids } from "./support/kubectl.ts";
import {
  ACCOUNT,
  CHART,
  CRD,
  helm,
  operatorPods,
  prepareCluster,
  release,
  SYSTEM,
  tryHelm,
} from "./support/release.ts";

beforeAll(prepareCluster);

const render = async (...args) =>
  parseAllDocuments(await helm("template", "halocast", CHART, ...args)).flatMap((document) => document.toJS() ?? []);

async function may(...questions) {
  const ask = (question) => tryKubectl(["auth", "can-i", `--as=${ACCOUNT}`, ...question.split(" ")]);
  return (await Promise.all(questions.map(ask))).map(({ stdout }, index) => `${questions[index]}: ${stdout.trim()}`);
}

test("the chart lints, has the package's version, and refuses a misspelt or wrong value", async () => {
  await helm("lint", "--strict", CHART);
  const { version } = JSON.parse(readFileSync("package.json", "utf8"));
  expect(await helm("show", "chart", CHART)).toContain(`appVersion: ${version}\n`);
  for (const [setting, named] of [
    ["replicas=3", "replicas"],
    ["webhook.failurePolicy=Maybe", "failurePolicy"],
    ["watchNamespaces={Live}", "watchNamespaces"],
  ]) {
    expect(await tryHelm("template", CHART, "--set", setting)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(named),
    });
  }
});

test("values reach the operator's pods and, as defaults, the channels'", async () => {
  const settings =
    "image.tag=20270101,imagePullSecrets[0].name=registry,tolerations[0].key=own,channels.tolerations[0].key=theirs";
  const objects = await render("--set", `${settings},resources.limits.cpu=1,podLabels.team=7,priorityClassName=high`);
  const { metadata, spec } = objects.find(({ kind }) => kind === "Deployment").spec.template;
  expect([metadata.labels.team, spec]).toMatchObject([
    "7",
    {
      imagePullSecrets: [{ name: "registry" }],
      tolerations: [{ key: "own" }],
      priorityClassName: "high",
      containers: [{ image: "halocast:20270101", resources: { limits: { cpu: 1 } } }],
    },
  ]);
  const defaults = spec.containers[0].args.find((argument) => argument.startsWith("--pod-defaults="));
  expect(JSON.parse(defaults.split("=")[1])).toMatchObject({
    imagePullSecrets: [{ name: "registry" }],
    tolerations: [{ key: "theirs" }],
  });
  expect(objects.map(({ kind }) => kind)).not.toContain("PodMonitor");
});

test("install, test, upgrade and uninstall work under the restricted profile, and a live channel notices none", async () => {
  const notes = await release();
  expect(await helm("test", "halocast")).toContain("Succeeded");
  expect(await kubectl("get", "sch", "-A", "-o", "name")).toBe("");
  expect(
    await may(
      "create pods -A",
      "create pods --subresource=exec",
      "patch sch",
      "update nodes",
      "create clusterrolebindings",
    ),
  ).toEqual([
    "create pods -A: yes",
    "create pods --subresource=exec: no",
    "patch sch: no",
    "update nodes: no",
    "create clusterrolebindings: no",
  ]);
  expect((await get("networkpolicy", "halocast", "-n", SYSTEM)).spec.ingress).toEqual([
    { ports: [8080, 9443].map((port) => ({ port, protocol: "TCP" })) },
  ]);
  expect((await get("pdb", "halocast", "-n", SYSTEM)).status.expectedPods).toBe(2);

  const channel = new ClusterChannel("sample");
  const commands = /^kubectl apply.*?^kubectl wait.*?$/ms.exec(notes)[0];
  await output("bash", ["-ec", commands.replaceAll("--namespace default", `--context ${CONTEXT} -n ${NAMESPACE}`)]);
  const audience = await Audience.onEveryNode("sample");
  const [pods, operators] = [uids(await channel.pods()), uids(await operatorPods())];

  const newer = scratchFolder();
  cpSync(CHART, newer, { recursive: true });
  writeFileSync(
    `${newer}/files/crd.yaml`,
    readFileSync(`${CHART}/files/crd.yaml`, "utf8").replace("A live stream that", "An upgraded stream that"),
  );
  await release({ podAnnotations: { upgraded: "yes" } }, newer);
  expect(JSON.stringify(await get(CRD))).toContain("An upgraded stream that");
  expect(uids(await operatorPods()).filter((uid) => operators.includes(uid))).toEqual([]);
  await channel.patch({ qos: { latency: "4s" } });
  await channel.until("the upgraded operator");

  await helm("uninstall", "halocast", "--wait");
  const kinds =
    "pods,secrets,leases,services,configmaps,roles,clusterroles,clusterrolebindings,mutatingwebhookconfigurations";
  const left = () => kubectl("get", kinds, "-n", SYSTEM, "-l", "app.kubernetes.io/name=halocast", "-o", "name");
  await until("the release to be gone", async () => (await left()) === "", { explain: left });
  await audience.expectExact();

  await release();
  await channel.patch({ qos: { latency: "5s" } });
  await channel.until("the reinstalled operator");
  expect(uids(await channel.pods())).toEqual(pods);
});

test("for named namespaces the operator has no rights elsewhere, and outlives the deletion of one of them", async () => {
  await createNamespace("halocast-brief");
  onTestFinished(() => kubectl("delete", "namespace", "halocast-brief", "--ignore-not-found"));
  await release({
    watchNamespaces: [NAMESPACE, "halocast-brief"],
    rbac: { readNodes: false },
    webhook: { enabled: false },
  });
  const questions = [
    "list secrets",
    "list secrets -A",
    `get secrets -n ${SYSTEM}`,
    "create pods -n default",
    "list nodes",
  ];
  expect(await may(...questions)).toEqual(questions.map((question, index) => `${question}: ${index ? "no" : "yes"}`));
  expect(await helm("test", "halocast")).toContain("Succeeded");

  const brief = await new ClusterChannel("brief", "halocast-brief").apply({
    edge: { replicas: 1 },
    angels: { min: 1 },
  });
  await brief.until("Ready");
  await kubectl("delete", "namespace", "halocast-brief", "--timeout=90s");
  await kubectl("delete", "pods", "-n", SYSTEM, "--all");
  await (await new ClusterChannel("lasting").apply({ edge: { replicas: 1 } })).until("Ready");
});
