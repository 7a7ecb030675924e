import { symlinkSync } from "node:fs";
import { delimiter, dirname } from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { SAMPLE } from "../../sidecar/media/testing/streams.ts";
import { clip, send } from "../support/encoder.ts";
import { watch } from "../support/fixtures.ts";
import { CLI } from "../support/local-channel.ts";
import { decode, playlistOf } from "../support/playback.ts";
import { scratchFolder } from "../support/scratch.ts";
import { attempt, need, output } from "../support/tools.ts";
import { until } from "../support/until.ts";
import { compare } from "../support/viewer.ts";
import { Audience } from "./support/audience.ts";
import { ClusterChannel, DEAR_STORE, forward, isReady } from "./support/cluster-channel.ts";
import { apply, fromPod, get, kubectl, scriptPod, TARGET, uids, workers } from "./support/kubectl.ts";
import { installed, SYSTEM } from "./support/release.ts";

const LOOPED = Buffer.concat(Array(20).fill(SAMPLE));
const KINDS = "pods,services,deployments,replicasets,daemonsets,configmaps,secrets,networkpolicies,pdb,endpointslices";

beforeAll(() => installed());

async function expectExact(viewers) {
  await Promise.all(viewers.map((viewer) => viewer.receive(150_000)));
  expect(viewers.map((viewer) => compare(viewer.bytes, LOOPED))).toEqual(viewers.map(() => "exact"));
}

const statsOf = async (pod) => JSON.parse(await fromPod(pod, "/stats"));

test("a channel serves each viewer from its own node in either topology, shows its figures, and leaves nothing when deleted", async (context) => {
  need(context, "ffmpeg");
  const channel = await new ClusterChannel("demo").apply({ edge: { upload: "600k" } });
  await kubectl("wait", "--for=condition=Ready", "--timeout=2m", "streamchannel/demo");
  const nodes = await workers();
  const status = await channel.until("offload", ({ edges, offload }) => edges === nodes.length && offload > 30);
  expect(status.conditions.map(({ type }) => type)).toEqual(["Ready", "QoSMet", "ScalingLimited"]);

  const audience = await Audience.onEveryNode("demo");
  await audience.expectExact();
  const edges = await channel.pods("edge");
  const edgeOn = ({ spec }) => edges.find((edge) => edge.spec.nodeName === spec.nodeName).metadata.name;
  expect((await audience.read()).map(({ edge }) => edge)).toEqual(audience.pods.map(edgeOn));
  const [{ http }] = await channel.edges();
  expect(await decode(`${http}/live.m3u8`, 100)).toEqual({ code: 0, errors: "", frames: 100 });

  const [header, row] = (await kubectl("get", "sch")).split("\n").map((line) => line.split(/ +/));
  expect(header.join(" ")).toBe("NAME READY QOS EDGES ANGELS HELPERS CONTINUITY OFFLOAD COST/H AGE");
  expect(row.slice(0, 7)).toEqual(["demo", "True", "True", `${nodes.length}`, "0", "0", "100"]);
  expect(Number(row[8])).toBeGreaterThan(0.1);
  expect(await kubectl("exec", edges[0].metadata.name, "--", "id", "-u")).toBe("1000\n");

  const { podSelector, ingress } = (await get("networkpolicy", "demo-peers")).spec;
  expect(podSelector.matchLabels).toEqual({
    "app.kubernetes.io/managed-by": "halocast",
    "halocast.io/channel": "demo",
  });
  expect(ingress).toEqual([
    {
      ports: [{ port: 7400, protocol: "TCP" }],
      from: [
        { podSelector: { matchLabels: { "halocast.io/channel": "demo" } } },
        {
          namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": SYSTEM } },
          podSelector: {
            matchLabels: { "app.kubernetes.io/name": "halocast", "app.kubernetes.io/component": "operator" },
          },
        },
      ],
    },
    { ports: [{ port: 8080, protocol: "TCP" }] },
  ]);

  await channel.patch({ overlay: { topology: "Hypercube" } });
  await channel.until("a cube", ({ overlay }) => overlay.vertices === nodes.length);
  await audience.expectExact();
  const { stdout } = await attempt(process.execPath, [CLI, "status", "demo", ...TARGET]);
  expect(stdout).toContain(`Hypercube with ${nodes.length} edges in dimension 2`);

  await channel.patch({ helpers: { min: 1 } });
  await channel.until("the helper", ({ helpers }) => helpers === 1);
  await kubectl("delete", "streamchannel", "demo");
  const left = () => kubectl("get", KINDS, "--selector", channel.selector, "-o", "name");
  await until("nothing to be left", async () => (await left()) === "", { explain: left });
});

test("edges follow their nodes' marks and the spec without a restart, and each decision is told and explained", async () => {
  const nodes = await workers();
  const spec = { edge: { upload: "800k" }, angels: { upload: "3M" }, ...DEAR_STORE };
  const channel = await new ClusterChannel("scaled").apply(spec);
  await channel.until("Ready");
  const audience = await Audience.onEveryNode("scaled");
  const pods = uids(await channel.pods());

  onTestFinished(async () => {
    await kubectl("annotate", "nodes", ...nodes, "halocast.io/upload-");
    await kubectl("label", "node", nodes[0], "topology.kubernetes.io/zone-");
  });
  await kubectl("label", "node", nodes[0], "topology.kubernetes.io/zone=north", "--overwrite");
  await kubectl("annotate", "nodes", ...nodes, "halocast.io/upload=20k");
  await channel.until("an angel", ({ angels }) => angels === 1);
  const edges = await channel.pods("edge");
  const edge = edges.find(({ spec }) => spec.nodeName === nodes[0]);
  expect(await statsOf(edge)).toMatchObject({ zone: "north", uploadBps: 20_000 });

  const plugins = scratchFolder();
  symlinkSync(`${dirname(CLI)}/kubectl-halocast.js`, `${plugins}/kubectl-halocast`);
  const env = { ...process.env, PATH: plugins + delimiter + process.env.PATH };
  const page = await output("kubectl", ["halocast", "scaled", ...TARGET], { env });
  expect(page).toMatch(
    /^halocast-test\/scaled {2}Ready\n {2}QoS +100% of blocks on time; the target is 99.9% within 3s/,
  );
  expect(page).toMatch(/Cost +0\.\d+ an hour: pods 0.150.*1 hop +█+ \d.*Added 1 angel.*Why: for lack of upload/s);
  const halocast = (...args) => attempt(process.execPath, [CLI, "status", ...TARGET, ...args]);
  expect(JSON.parse((await halocast("--json")).stdout)).toMatchObject({ name: "scaled", status: { angels: 1 } });
  expect(await halocast("scald")).toMatchObject({ code: 1, stderr: expect.stringContaining("There are: scaled.") });

  await kubectl("annotate", "nodes", ...nodes, "halocast.io/upload=fast", "--overwrite");
  await channel.patch({ qos: { latency: "4s", continuity: 99 }, cost: { podPerHour: 0.06 }, angels: { max: 3 } });
  await channel.until("the angel to go", async () => (await channel.pods("angel")).length === 0);
  expect(await statsOf(edge)).toMatchObject({ uploadBps: 800_000, latencyMs: 4000 });
  await audience.expectExact();
  expect(uids(await channel.pods())).toEqual(pods);
  const events = await channel.events();
  expect(events.filter((text) => text.startsWith("Scaled"))).toEqual([
    expect.stringMatching(/^ScaledUp: Added 1 angel: \d edges/),
    expect.stringMatching(/^ScaledDown: Removed 1 angel/),
  ]);
  expect(events.filter((text) => text.includes('halocast.io/upload: "fast" is not a rate'))).toHaveLength(nodes.length);
});

test("an encoder reaches a udp: source through its Service, and a new source pod is followed", async () => {
  const channel = await new ClusterChannel("udp").apply({
    source: {
      url: "udp://0.0.0.0:5000",
      service: { type: "NodePort", port: 6000, annotations: { "example.com/a": "b" } },
    },
    edge: { replicas: 2 },
  });
  const idle = await channel.until("no input", ({ Ready, edges }) => Ready.reason === "InputMissing" && edges === 2);
  expect(idle.Reconciling.status).toBe("True");
  expect(await kubectl("get", "pdb", "-o", "name")).toBe("");
  const service = await get("service", "udp-ingest");
  expect(service.metadata.annotations).toEqual({ "example.com/a": "b" });

  const [{ status }] = await channel.pods("source");
  const script = `
    const clip = require("fs").readFileSync("/app/dist/sidecar/media/ingest/sample.mpegts");
    const socket = require("dgram").createSocket("udp4").on("error", () => {});
    let offset = 0;
    socket.connect(${service.spec.ports[0].nodePort}, "${status.hostIP}", () => setInterval(() => {
      socket.send(clip.subarray(offset, offset + 1316));
      offset = offset + 1316 < clip.length ? offset + 1316 : 0;
    }, 28));`;
  await apply({ apiVersion: "v1", kind: "Pod", metadata: { name: "encoder" }, spec: scriptPod(script) });
  onTestFinished(() => kubectl("delete", "pod", "encoder"));

  await channel.until("the input");
  const edges = await channel.edges();
  await expectExact(watch(edges));

  const epochOf = async ({ http }) => /\d+/.exec((await playlistOf(http)).segments.at(-1).uri)[0];
  const epoch = await epochOf(edges[0]);
  await kubectl("delete", "pod", (await channel.pods("source"))[0].metadata.name);
  for (const edge of edges) await until("the new epoch", async () => (await epochOf(edge)) !== epoch);
  await expectExact(watch(edges));
});

test("the image's ffmpeg takes RTMP with the key in a Secret, SRT through the Service as its backup, and RTSP", async (context) => {
  need(context, "ffmpeg");
  const backup = { url: "srt://0.0.0.0:9000" };
  const source = { url: "rtmp://0.0.0.0/live", secretName: "obs", backup, bitrate: "1M", upload: "3M" };
  await apply({ apiVersion: "v1", kind: "Secret", metadata: { name: "obs" }, stringData: { streamKey: "s3cret" } });
  const channel = await new ClusterChannel("obs").apply({ source, edge: { replicas: 1 } });
  await channel.until("a wait for the encoder", ({ Ready }) => /TCP port 1935.*UDP port 9000/.test(Ready.message));
  await channel.until("the edge", ({ edges }) => edges === 1);
  const [edge] = await channel.edges();
  const publishAs = async (...outputArguments) => {
    const address = (await forward((await channel.pods("source"))[0], "ingest")).http.replace("http://", "");
    const publisher = send(
      await clip(),
      "-v",
      "quiet",
      ...outputArguments.map((one) => one.replace("ADDRESS", address)),
    );
    onTestFinished(publisher.stop);
    await channel.until(
      "the first input",
      ({ Ready, InputDegraded }) => Ready.status === "True" && InputDegraded?.reason !== "OnBackup",
    );
    expect(await decode(`${edge.http}/live.ts`, 50)).toEqual({ code: 0, errors: "", frames: 50 });
    return publisher;
  };
  const publisher = await publishAs("-f", "flv", "rtmp://ADDRESS/live/s3cret");

  const script = `
    const clip = require("fs").readFileSync("/app/dist/sidecar/media/ingest/sample.mpegts");
    const output = "-map 0 -c copy -f data -flush_packets 1 srt://obs-ingest:9000";
    const { stdin } = require("child_process").spawn("ffmpeg", ("-f data -i pipe:0 " + output).split(" ")).on("exit", process.exit);
    let at = 0;
    setInterval(() => {
      stdin.write(clip.subarray(at, at + 1316));
      at = at + 1316 < clip.length ? at + 1316 : 0;
    }, 25);`;
  await apply({ apiVersion: "v1", kind: "Pod", metadata: { name: "srt-encoder" }, spec: scriptPod(script) });
  onTestFinished(() => kubectl("delete", "pod", "srt-encoder", "--now"));
  await channel.until("the backup to be ready", (status) => isReady(status) && !status.InputDegraded);
  await publisher.stop();
  await channel.until("the backup", ({ InputDegraded }) => InputDegraded?.reason === "OnBackup");
  await watch([edge])[0].receive(100_000);
  expect(await kubectl("logs", "deployment/obs-source")).not.toContain("s3cret");

  await channel.patch({ source: { url: "rtsp://0.0.0.0:8554", secretName: null, backup: null } });
  await channel.until("the new source", ({ Ready }) => Ready.message.includes("RTSP"));
  await publishAs("-f", "rtsp", "-rtsp_transport", "tcp", "rtsp://ADDRESS/any");
});

test("overrides give a file: source its volume, a wrong one is named, and edges can become a DaemonSet", async () => {
  const data = { "clip.ts": SAMPLE.subarray(0, 188 * 500).toString("base64") };
  await apply({ apiVersion: "v1", kind: "ConfigMap", metadata: { name: "clip" }, binaryData: data }, "--server-side");
  const spec = {
    volumes: [{ name: "clip", configMap: { name: "clip" } }],
    containers: [
      {
        name: "source",
        volumeMounts: [{ name: "clip", mountPath: "/media" }],
        resources: { limits: { memory: "0.5Gi" } },
      },
    ],
  };
  const channel = await new ClusterChannel("edited").apply({
    source: { url: "file:///media/clip.ts", podTemplate: { metadata: { labels: { team: "av" } }, spec } },
    edge: { replicas: 1 },
  });
  await channel.until("Ready");
  expect((await channel.pods("source"))[0]).toMatchObject({
    metadata: { labels: { team: "av" } },
    spec: { containers: [{ resources: { limits: { memory: "512Mi" }, requests: { memory: "128Mi" } } }] },
  });

  const before = uids(await channel.pods());
  await channel.patch({ store: { podTemplate: { spec: { containers: [{ name: "store", resorces: {} }] } } } });
  const { Ready, Stalled } = await channel.until("the refusal", (status) => status.Ready.reason === "ApplyFailed");
  expect([Ready.message, Stalled.status]).toEqual([
    expect.stringMatching(/Deployment edited-store: .*resorces/),
    "True",
  ]);
  expect(uids(await channel.pods())).toEqual(before);

  const angels = (container) => ({ podTemplate: { spec: { containers: [{ name: "angel", ...container }] } } });
  await channel.patch({ store: { podTemplate: null }, angels: angels({ resorces: {} }) });
  await channel.until("the angels' refusal", ({ Ready }) => /^spec.angels.podTemplate .*resorces/.test(Ready.message));
  await channel.patch({ angels: angels({ resources: { limits: { memory: "512MB" } } }) });
  await channel.until("the quantity's refusal", ({ Ready }) => Ready.message.endsWith("Write it like 512Mi or 250m."));
  expect(uids(await channel.pods())).toEqual(before);

  const unpulled = { spec: { containers: [{ name: "edge", image: "localhost/absent:1", imagePullPolicy: "Never" }] } };
  await channel.patch({ angels: { podTemplate: null }, edge: { replicas: null, podTemplate: unpulled } });
  await channel.until("the new edges to fail", ({ Ready, edges }) => Ready.reason === "PodsFailing" && edges === 1);
  await channel.patch({ edge: { podTemplate: null } });
  const selector = `${channel.selector},halocast.io/role=edge`;
  const workloads = () => kubectl("get", "deployments,daemonsets", "--selector", selector, "-o", "name");
  await channel.until("the Deployment to go", async () => (await workloads()) === "daemonset.apps/edited-edge\n");
  const { status } = await get("daemonset", "edited-edge");
  expect(status.numberReady).toBe(status.desiredNumberScheduled);

  await channel.patch({ edge: { nodeSelector: { "example.com/site": "nowhere" } } });
  await channel.until("no edges", (status) => status.Ready.reason === "NoEdges" && !status.Stalled);
});

test("drift is repaired, except while the channel is suspended, when edits wait too", async () => {
  const channel = await new ClusterChannel("held").apply({ edge: { replicas: 1 } });
  await channel.until("Ready");
  const shape = async () => {
    const { items } = await get("secret/held-root", "secret/held-source", "service/held-edge", "deployment/held-store");
    const [root, secret, service, store] = items;
    return JSON.stringify([
      root.data,
      secret.data,
      service.spec.selector,
      service.metadata.labels,
      store.spec.replicas,
    ]);
  };
  const original = await shape();
  const isRestored = async () => (await shape()) === original;
  await kubectl("delete", "secret", "held-root", "held-source");
  await kubectl("scale", "deployment/held-store", "--replicas=2");
  await kubectl("patch", "service", "held-edge", "--patch", '{"spec":{"selector":{"extra":"x"}}}');
  await until("the repairs", isRestored);
  await kubectl("label", "service", "held-edge", "halocast.io/channel-");
  await until("the label", isRestored);
  expect(await channel.events()).toContain(
    "DriftRepaired: Secret held-source was deleted by someone else, and is restored.",
  );

  await channel.patch({ suspend: true, qos: { latency: "9s" }, angels: { min: 1 }, edge: { replicas: 2 } });
  const { observedTime } = await channel.until("suspension", (status) => status.Suspended && isReady(status));
  await kubectl("delete", "service", "held-edge");
  await channel.until("later figures", (status) => status.observedTime > observedTime && status.continuity === 100);
  const [edge, ...others] = [...(await channel.pods("edge")), ...(await channel.pods("angel"))];
  expect([(await statsOf(edge)).latencyMs, others]).toEqual([3000, []]);
  expect(await kubectl("get", "service", "held-edge", "--ignore-not-found")).toBe("");
  const isGuarded = async () => (await kubectl("get", "pdb", "held-source", "--ignore-not-found")) !== "";
  expect(await isGuarded()).toBe(true);
  await channel.patch({ source: { eviction: "Always" } });
  await until("the guard to go", async () => !(await isGuarded()));

  await channel.patch({ suspend: false });
  await channel.until("the edits", ({ angels, edges, Suspended }) => angels === 1 && edges === 2 && !Suspended);
  expect([(await statsOf(edge)).latencyMs, await isRestored()]).toEqual([9000, true]);
});
