import { readFileSync } from "node:fs";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { checkChannel } from "../../operator/channel/check.ts";
import { SAMPLE } from "../../sidecar/media/testing/streams.ts";
import { watch } from "../support/fixtures.ts";
import { manifest } from "../support/local-channel.ts";
import { decode } from "../support/playback.ts";
import { need } from "../support/tools.ts";
import { until } from "../support/until.ts";
import { compare } from "../support/viewer.ts";
import { ClusterChannel, get, IMAGE, kubectl, NAMESPACE, pipeToKubectl, tryKubectl } from "./kubectl.ts";

const SOURCE = { url: "sample:", bitrate: "420k", upload: "1M" };
const LOOPED = Buffer.concat(Array(20).fill(SAMPLE));
const KINDS = "pods,services,deployments,replicasets,daemonsets,configmaps,secrets,controllerrevisions,endpointslices";
const isReady = ({ ready }) => ready.status === "True";
const uids = (objects) => objects.map(({ metadata }) => metadata.uid);
const operatorIsUp = () => kubectl("rollout", "status", "-n", "halocast", "deploy/halocast", "--timeout=120s");

async function expectExact(viewers) {
  await Promise.all(viewers.map((viewer) => viewer.receive(150_000)));
  expect(viewers.map((viewer) => compare(viewer.bytes, LOOPED))).toEqual(viewers.map(() => "exact"));
}

beforeAll(async () => {
  if (await kubectl("get", "crd/streamchannels.halocast.io", "namespace/halocast", "--ignore-not-found")) {
    throw new Error("This cluster already has Halocast, and the suite would remove it. Name a cluster without it.");
  }
  const operator = readFileSync("deploy/operator.yaml", "utf8").replaceAll("halocast:dev", IMAGE);
  await kubectl("apply", "-f", "crds");
  await kubectl("wait", "--for=condition=Established", "-f", "crds");
  await pipeToKubectl(["apply"], operator);
  await kubectl("create", "namespace", NAMESPACE);
  await kubectl("label", "namespace", NAMESPACE, "pod-security.kubernetes.io/enforce=restricted");
  await operatorIsUp();
  return async () => {
    await kubectl("delete", "namespace", NAMESPACE);
    await pipeToKubectl(["delete"], operator);
    await kubectl("delete", "-f", "crds");
  };
});

test("a channel becomes pods that deliver the video, shows its figures, and leaves nothing when deleted", async (context) => {
  need(context, "ffmpeg");
  const channel = await new ClusterChannel("demo").apply({ source: SOURCE, edge: { upload: "600k" } });
  const nodes = (await get("nodes")).items.filter(({ spec }) => !spec.taints?.length);
  await channel.until(
    "every node's edge",
    (status) => isReady(status) && status.edges === nodes.length && status.offload > 30,
  );
  const edges = await channel.edges();
  await expectExact(watch(edges));
  expect(await decode(`${edges[0].http}/live.m3u8`, 100)).toEqual({ code: 0, errors: "", frames: 100 });

  const [header, row] = (await kubectl("get", "streamchannels")).split("\n").map((line) => line.split(/ +/));
  expect(header).toEqual(["NAME", "READY", "EDGES", "ANGELS", "HELPERS", "CONTINUITY", "OFFLOAD", "COST/H", "AGE"]);
  expect(row.slice(0, 6)).toEqual(["demo", "True", `${nodes.length}`, "0", "0", "100"]);
  expect(Number(row[7])).toBeGreaterThan(0.1);
  expect(await kubectl("exec", edges[0].name, "--", "id", "-u")).toBe("1000\n");

  await channel.patch({ helpers: { min: 1 } });
  await channel.until("the helper", ({ helpers }) => helpers === 1);
  await kubectl("delete", "streamchannel", "demo");
  const left = async () => (await kubectl("get", KINDS, "-o", "name")).replace("configmap/kube-root-ca.crt\n", "");
  await until("nothing to be left", async () => (await left()) === "", { explain: left });
});

test("angels follow the edges' upload through the loss of an angel and of the operator, and viewers lose no byte", async () => {
  const spec = {
    source: SOURCE,
    edge: { replicas: 5, upload: "50k" },
    angels: { upload: "3M" },
    scaling: { period: "1s" },
  };
  const channel = await new ClusterChannel("scaled").apply(spec);
  await channel.until("an angel", (status) => isReady(status) && status.angels === 1);
  const viewers = watch(await channel.edges());
  const edges = uids(await channel.pods("edge"));

  const [first] = await channel.pods("angel");
  await kubectl("delete", "pod", first.metadata.name);
  await channel.until(
    "another angel",
    async ({ angels }) => angels === 1 && (await channel.pods("angel"))[0]?.status.phase === "Running",
  );

  const before = uids(await channel.pods());
  await kubectl("delete", "pods", "-n", "halocast", "--all");
  await operatorIsUp();
  await channel.patch({ qos: { latency: "4s" } });
  await channel.until("the new operator", isReady);
  await expectExact(viewers);
  expect(uids(await channel.pods())).toEqual(before);

  await channel.patch({ edge: { upload: "800k" } });
  await channel.until(
    "the angel to go",
    async ({ angels }) => angels === 0 && (await channel.pods("angel")).length === 0,
  );
  await expectExact(viewers);
  expect(uids(await channel.pods("edge"))).toEqual(edges);
});

test("an encoder reaches a udp: source through its Service, and a new source pod is followed", async () => {
  const channel = await new ClusterChannel("udp").apply({
    source: { ...SOURCE, url: "udp://0.0.0.0:5000" },
    edge: { replicas: 2 },
  });
  await channel.until("the missing input", ({ ready, edges }) => ready.reason === "InputMissing" && edges === 2);

  const script = `
    const clip = require("fs").readFileSync("/app/dist/sidecar/media/ingest/sample.mpegts");
    const socket = require("dgram").createSocket("udp4").on("error", () => {});
    let offset = 0;
    socket.connect(5000, "udp-ingest", () => setInterval(() => {
      socket.send(clip.subarray(offset, offset + 1316));
      offset = offset + 1316 < clip.length ? offset + 1316 : 0;
    }, 28));`;
  const [{ spec }] = await channel.pods("edge");
  const encoder = {
    name: "encoder",
    image: IMAGE,
    command: ["node", "-e", script],
    securityContext: spec.containers[0].securityContext,
  };
  const podSpec = { containers: [encoder], securityContext: spec.securityContext, terminationGracePeriodSeconds: 1 };
  await pipeToKubectl(
    ["apply"],
    JSON.stringify({
      apiVersion: "v1",
      kind: "Pod",
      metadata: { name: "encoder", namespace: NAMESPACE },
      spec: podSpec,
    }),
  );
  onTestFinished(() => kubectl("delete", "pod", "encoder"));

  await channel.until("the input", isReady);
  const edges = await channel.edges();
  await expectExact(watch(edges));

  const epochOf = async ({ http }) => /(\d+)-\d+\.ts\n$/.exec(await (await fetch(`${http}/live.m3u8`)).text())[1];
  const epoch = await epochOf(edges[0]);
  await kubectl("delete", "pod", (await channel.pods("source"))[0].metadata.name);
  for (const edge of edges) await until("the new epoch", async () => (await epochOf(edge)) !== epoch);
  await expectExact(watch(edges));
});

test("a wrong edit is named in the status and changes nothing, and a good one can turn the edges into a DaemonSet", async () => {
  const channel = await new ClusterChannel("edited").apply({ source: SOURCE, edge: { replicas: 1 } });
  await channel.until("Ready", isReady);
  const before = uids(await channel.pods());
  await channel.patch({ source: { url: "ftp://origin.example/live" }, edge: { replicas: 0 } });
  const { ready } = await channel.until("the refusal", (status) => status.ready.reason === "InvalidSpec");
  expect(ready.message).toMatch(/^spec.source.url: has the scheme ftp:/);
  expect(uids(await channel.pods())).toEqual(before);

  await channel.patch({ source: SOURCE, edge: { replicas: null } });
  const selector = `${channel.selector},halocast.io/role=edge`;
  const workloads = () => kubectl("get", "deployments,daemonsets", "--selector", selector, "-o", "name");
  await channel.until("the Deployment to go", async () => (await workloads()) === "daemonset.apps/edited-edge\n");
  const { status } = await get("daemonset", "edited-edge");
  expect(status.numberReady).toBe(status.desiredNumberScheduled);

  await channel.patch({ edge: { nodeSelector: { "example.com/site": "nowhere" } } });
  await channel.until("no edges", ({ ready }) => ready.reason === "NoEdges");
});

test("someone else's object of the same name is never taken over", async () => {
  await kubectl("create", "secret", "generic", "clash-source", "--from-literal=theirs=1");
  onTestFinished(() => kubectl("delete", "secret", "clash-source"));
  const channel = await new ClusterChannel("clash").apply({ source: SOURCE });
  const { ready } = await channel.until("the clash", (status) => status.ready.reason === "ApplyFailed");
  expect(ready.message).toContain("Secret clash-source exists and is not this channel's");
  const { data, metadata } = await get("secret", "clash-source");
  expect([data, metadata.ownerReferences]).toEqual([{ theirs: "MQ==" }, undefined]);
});

test("the API server fills in the same defaults as validate, and refuses a value without its unit", async () => {
  const dryRun = (spec) => tryKubectl(["apply", "--dry-run=server", "-o", "json", "-f", "-"], manifest(spec));
  const stored = JSON.parse((await dryRun({ source: { url: "sample:" } })).stdout);
  expect(stored.spec).toEqual(checkChannel({ ...stored, spec: { source: { url: "sample:" } } }).channel.spec);
  expect((await dryRun({ source: SOURCE, qos: { latency: "3" } })).stderr).toContain("spec.qos.latency");
  expect(await tryKubectl(["apply", "--dry-run=server", "-f", "examples"])).toMatchObject({ code: 0 });
});
