import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { CLI } from "../support/local-channel.ts";
import { until } from "../support/until.ts";
import { ClusterChannel, DEAR_STORE, isReady } from "./support/cluster-channel.ts";
import { createNamespace, get, IMAGE, kubectl, TARGET, uids } from "./support/kubectl.ts";
import { installed, leader, operatorMetrics, scaleOperator, SYSTEM } from "./support/release.ts";
import { unreliableApi } from "./support/unreliable-api.ts";

beforeAll(() => installed());

const WEAK_EDGES = { edge: { replicas: 3, upload: "20k" }, angels: { upload: "3M" }, ...DEAR_STORE };
const NOWHERE = { spec: { nodeSelector: { "example.com/site": "nowhere" } } };
const KINDS = "pods,services,deployments,daemonsets,configmaps,secrets,networkpolicies,pdb";

async function temporaryNamespace(name) {
  await createNamespace(name);
  onTestFinished(() => kubectl("delete", "namespace", name, "--ignore-not-found", "--timeout=90s"));
  return name;
}

/** The times at which a channel was written over a while, by the API server's account. */
async function writesTo(channel, durationMs) {
  const child = spawn("kubectl", [
    ...TARGET,
    "get",
    "sch",
    channel.name,
    ...channel.scope,
    "--watch-only",
    "-o",
    "jsonpath={.status.observedTime} ",
  ]);
  let printed = "";
  child.stdout.on("data", (text) => (printed += text));
  await sleep(durationMs);
  child.kill();
  return printed.split(" ").filter(Boolean).map(Date.parse);
}

const gapsOf = (times) => times.slice(1).map((time, index) => time - times[index]);

test("a settled channel causes no object writes, and a status write at most every 15 s", async () => {
  const channel = await new ClusterChannel("settled").apply({ ...WEAK_EDGES, edge: { upload: "20k" } });
  await channel.until(
    "an angel",
    (status) => isReady(status) && status.angels === 1 && status.overlay.edgesOnStore === 0,
  );
  const snapshot = async () => {
    const { series } = await operatorMetrics(await leader());
    const isObjectWrite = ({ name, labels: { verb, resource } }) =>
      name === "halocast_operator_api_requests_total" &&
      !/get|list|watch/.test(verb) &&
      !/leases|streamchannels/.test(resource);
    const { items } = await get(KINDS, "--selector", channel.selector);
    // The kubelet may still write a new pod's status after it is ready.
    const versions = items.map(
      ({ kind, metadata }) => `${kind} ${kind === "Pod" ? metadata.uid : metadata.resourceVersion}`,
    );
    return [series.filter(isObjectWrite), versions];
  };
  const before = await snapshot();
  const writes = await writesTo(channel, 40_000);
  expect(await snapshot()).toEqual(before);
  expect(before[0].length).toBeGreaterThan(5);
  expect(writes.length).toBeGreaterThan(0);
  expect(gapsOf(writes).filter((gapMs) => gapMs < 15_000)).toEqual([]);
});

test("angels that cannot be scheduled, started or admitted are no capacity, are named, and cause no churn", async () => {
  const rationed = await temporaryNamespace("halocast-rationed");
  await kubectl("create", "quota", "rationed", "-n", rationed, "--hard=pods=4");
  const small = { ...WEAK_EDGES, edge: { replicas: 2, upload: "0" }, store: { upload: "800k" }, helpers: { max: 0 } };
  const angels = (podTemplate) => ({ angels: { upload: "3M", podTemplate } });
  const crashing = { spec: { containers: [{ name: "angel", args: ["angel", "--grpc-port=none"] }] } };
  const cases = [
    [
      new ClusterChannel("homeless"),
      { ...small, ...angels(NOWHERE), helpers: { max: 1, upload: "3M" } },
      /unschedulable: 0\/\d nodes/,
    ],
    [new ClusterChannel("crashing"), { ...small, ...angels(crashing) }, /keeps exiting with code 1/],
    [new ClusterChannel("rationed", rationed), small, /was refused: exceeded quota: rationed/],
  ];
  await Promise.all(
    cases.map(async ([channel, spec, cause]) => {
      await channel.apply(spec);
      await channel.until(
        "the cause",
        ({ ScalingLimited, helpers }) => cause.test(ScalingLimited.message) && helpers === spec.helpers.max,
      );
      const pods = uids(await channel.pods());
      const writes = await writesTo(channel, 30_000);
      const status = await channel.until("its status", () => true);
      expect([status.angels, status.ScalingLimited]).toMatchObject([0, { status: "True", reason: "PodNotStarting" }]);
      expect(uids(await channel.pods())).toEqual(pods);
      expect(writes.length).toBeLessThanOrEqual(6);
      const events = await channel.events();
      expect(events.filter((text) => /^(PodNotStarting|PodReplaced|ScaledDown)/.test(text))).toEqual([
        expect.stringMatching(cause),
      ]);
      expect(events.length).toBeLessThan(10);
    }),
  );

  await kubectl("delete", "quota", "rationed", "-n", rationed);
  await cases[2][0].until(
    "the angel",
    ({ angels, ScalingLimited }) => angels === 1 && ScalingLimited.status === "False",
  );
});

test("an angel that has failed is replaced", async () => {
  const channel = await new ClusterChannel("failed").apply({
    edge: { replicas: 0 },
    angels: { min: 1, podTemplate: NOWHERE },
  });
  await until("the pod", async () => (await channel.pods("angel")).length === 1);
  await channel.patch({ angels: { podTemplate: null } });
  await channel.until("an angel", ({ angels }) => angels === 1);
  const [{ metadata }] = await channel.pods("angel");
  await kubectl("patch", "pod", metadata.name, "--patch", '{"spec":{"activeDeadlineSeconds":1}}');
  const isReplaced = async ({ angels }) => angels === 1 && !uids(await channel.pods("angel")).includes(metadata.uid);
  await channel.until("its successor", isReplaced);
  expect(await channel.events()).toContainEqual(expect.stringMatching(/^PodReplaced: .* has ended: DeadlineExceeded/));
});

test("quota that holds back a Deployment's or a DaemonSet's pods is named, and the namespace is then deleted at once", async () => {
  const rationed = await temporaryNamespace("halocast-tight");
  await kubectl("create", "quota", "tight", "-n", rationed, "--hard=pods=0");
  const channel = await new ClusterChannel("tight", rationed).apply({ suspend: true });
  await channel.until("suspension", ({ Ready }) => Ready.reason === "Suspended");
  await channel.patch({ suspend: false });
  const names =
    (role) =>
    ({ Ready }) =>
      new RegExp(`${role} pods? ready. A pod was refused: exceeded quota: tight`).test(Ready.message);
  await channel.until("the source's refusal", names("source"));
  await channel.patch({ edge: { nodeSelector: { "example.com/site": "nowhere" } } });
  await kubectl("patch", "quota", "tight", "-n", rationed, "--patch", '{"spec":{"hard":{"pods":"2"}}}');
  await channel.until("the cloud pods", ({ Ready }) => Ready.reason === "NoEdges");
  await channel.patch({ edge: { nodeSelector: null } });
  await channel.until("the edges' refusal", names("edge"));
  await kubectl("delete", "namespace", rationed, "--timeout=90s");
});

test("channels that are broken in several ways do not hold up another, and take over nothing", async () => {
  await kubectl("create", "secret", "generic", "clash-source", "--from-literal=theirs=1");
  onTestFinished(() => kubectl("delete", "secret", "clash-source"));
  const clash = await new ClusterChannel("clash").apply();
  // CEL cannot tell that this host is not an IPv6 address.
  const invalid = await new ClusterChannel("invalid").apply({ source: { url: "http://[1::2::3]/live.ts" } });
  const unpulled = await new ClusterChannel("unpulled").apply({
    edge: { replicas: 0 },
    source: {
      podTemplate: {
        spec: { containers: [{ name: "source", image: "localhost/absent:1", imagePullPolicy: "Never" }] },
      },
    },
  });
  await (await new ClusterChannel("sound").apply({ edge: { replicas: 1 } })).until("Ready");

  const readyOf = async (channel, reason) =>
    (await channel.until(reason, ({ Ready }) => Ready.reason === reason)).Ready.message;
  expect(await readyOf(clash, "ApplyFailed")).toContain("Secret clash-source exists and is not this channel's");
  expect(await readyOf(invalid, "InvalidSpec")).toMatch(/^spec.source.url: is not a valid URL/);
  expect(await readyOf(unpulled, "PodsFailing")).toContain("ErrImageNeverPull");
  const { data, metadata } = await get("secret", "clash-source");
  expect([data, metadata.ownerReferences, await clash.pods()]).toEqual([{ theirs: "MQ==" }, undefined, []]);
});

test("watches that lag create no extra pod and revive no deleted channel, and those that break or expire recover", async () => {
  await scaleOperator(0);
  const api = await unreliableApi();
  const flags = ["--image", IMAGE, "--kubeconfig", api.kubeconfig, "--namespace", SYSTEM, "--http-port", "0"];
  const operator = spawn(process.execPath, [CLI, "operator", ...flags], { stdio: "ignore" });
  onTestFinished(() => (operator.kill(), once(operator, "close")));
  const count = (method, resource) =>
    api.requests.filter((one) => one.method === method && one.resource === resource).length;
  const channel = await new ClusterChannel("lagged").apply({ edge: { replicas: 0 } });
  await channel.until("its first status", () => true);

  api.lag("pods", "deployments", "services", "configmaps");
  await channel.patch({ angels: { min: 2 }, helpers: { min: 1 }, playout: { service: { port: 80 } } });
  await until("the pods", () => count("POST", "pods") >= 3);
  const applied = count("PATCH", "services");
  await sleep(10_000);
  expect([count("POST", "pods"), count("DELETE", "pods"), count("PATCH", "services")]).toEqual([3, 0, applied]);
  api.lag();
  await channel.until("the pods to be seen", ({ angels, helpers }) => angels === 2 && helpers === 1);

  const lists = () =>
    api.requests.filter(({ method, url }) => method === "GET" && url.pathname === "/api/v1/pods").length;
  expect(lists()).toBe(1);
  api.reset("pods");
  await channel.patch({ angels: { min: 3 } });
  await channel.until("a third angel", ({ angels }) => angels === 3);
  expect([count("POST", "pods"), lists()]).toEqual([4, 2]);

  api.lag("streamchannels");
  const writes = count("PATCH", "deployments");
  await channel.delete();
  await sleep(3000);
  expect([count("POST", "pods"), count("PATCH", "deployments")]).toEqual([4, writes]);
});
