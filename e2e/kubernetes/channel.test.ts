import { expect, test } from "vitest";
import { CLI } from "../support/local-channel.ts";
import { decode } from "../support/playback.ts";
import { attempt, need } from "../support/tools.ts";
import { until } from "../support/until.ts";
import { Audience } from "./support/audience.ts";
import { ClusterChannel } from "./support/cluster-channel.ts";
import { get, kubectl, TARGET, workers } from "./support/kubectl.ts";
import { SYSTEM } from "./support/release.ts";

const KINDS =
  "pods,services,deployments,replicasets,daemonsets,configmaps,secrets,networkpolicies,pdb,endpointslices,ingresses";

/** Prints what a pod of the cluster gets from the portal's Service: the page's type, and the first byte of the stream. */
const VISIT = `
  const from = (path) => fetch("http://demo-portal:8080" + path);
  Promise.all([from("/"), from("/live.ts")]).then(async ([page, stream]) => {
    const { value } = await stream.body.getReader().read();
    console.log(page.status, page.headers.get("content-type").split(";")[0], stream.status, value[0]);
    process.exit();
  });`;

test("a channel serves each viewer from its own node in either topology, has a portal, shows its figures, and leaves nothing when deleted", async (context) => {
  need(context, "ffmpeg");
  const channel = await new ClusterChannel("demo").apply({ edge: { upload: "600k" }, portal: { replicas: 1 } });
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

  const [header, row] = (await kubectl("get", "sch", "demo")).split("\n").map((line) => line.split(/ +/));
  expect(header.join(" ")).toBe("NAME READY QOS EDGES ANGELS HELPERS CONTINUITY OFFLOAD COST/H VIEWERS AGE");
  expect(row.slice(0, 7)).toEqual(["demo", "True", "True", `${nodes.length}`, "0", "0", "100"]);
  expect(Number(row[8])).toBeGreaterThan(0.1);
  expect(await kubectl("exec", edges[0].metadata.name, "--", "id", "-u")).toBe("1000\n");

  expect(status.portal).toEqual({ replicas: 1, readyReplicas: 1, stalledReplicas: 0 });
  expect(await kubectl("exec", audience.pods[0].metadata.name, "--", "node", "--eval", VISIT)).toBe(
    "200 text/html 200 71\n",
  );
  const ingresses = () => kubectl("get", "ingresses", "--selector", channel.selector, "-o", "name");
  await channel.patch({ portal: { ingress: { host: "demo.example", tls: {} }, trustedProxies: ["10.0.0.0/8"] } });
  await channel.until("the link", ({ portal }) => portal.url === "https://demo.example/");
  expect(await ingresses()).toBe("ingress.networking.k8s.io/demo-portal\n");
  await channel.patch({ portal: { ingress: null } });
  await until("the Ingress to go", async () => (await ingresses()) === "", { everyMs: 500 });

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
    { ports: [{ port: 15008, protocol: "TCP" }] },
  ]);

  await channel.patch({ overlay: { topology: "Hypercube" } });
  await channel.until("a cube", ({ overlay }) => overlay?.vertices === nodes.length);
  await audience.expectExact();
  const { stdout } = await attempt(process.execPath, [CLI, "status", "demo", ...TARGET]);
  expect(stdout).toContain(`Hypercube with ${nodes.length} edges in dimension 2`);

  await channel.patch({ helpers: { min: 1 } });
  await channel.until("the helper", ({ helpers }) => helpers === 1);
  const left = () => kubectl("get", KINDS, "--selector", channel.selector, "-o", "name");
  expect(await left()).toContain("secret/demo-root");
  await kubectl("delete", "streamchannel", "demo");
  await until("nothing to be left", async () => (await left()) === "", { explain: left, everyMs: 1000 });
});
