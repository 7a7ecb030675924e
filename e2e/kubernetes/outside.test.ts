import { spawn } from "node:child_process";
import { once } from "node:events";
import { dirname } from "node:path";
import { connect } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { SAMPLE } from "../../sidecar/media/testing/streams.ts";
import { compare } from "../support/compare.ts";
import { watch } from "../support/fixtures.ts";
import { ROOMY_QOS } from "../support/latency.ts";
import { CLI } from "../support/local-channel.ts";
import { need, output } from "../support/tools.ts";
import { ifUnreachable, until } from "../support/until.ts";
import { channelObject, ClusterChannel, isReady, SOURCE } from "./support/cluster-channel.ts";
import { apply, get, kubectl, TARGET, workers } from "./support/kubectl.ts";
import { SYSTEM } from "./support/release.ts";

const LOOPED = Buffer.concat(Array(20).fill(SAMPLE));
/** Kubernetes gives these out last when it chooses node ports itself. */
const PORTS = { source: 30_010, store: 30_011, angel: 30_012 };

async function token(...args) {
  const plugin = `${dirname(CLI)}/kubectl-halocast.js`;
  return (await output(process.execPath, [plugin, "token", "shops", ...args, ...TARGET])).trim();
}

/** An edge on this machine, which has no kubeconfig and no other setting than free ports. */
async function join(invitation) {
  const env = { HALOCAST_HTTP_PORT: "0", HALOCAST_GRPC_PORT: "0" };
  const child = spawn(process.execPath, [CLI, "edge", "--join", invitation], { env });
  onTestFinished(() => child.kill("SIGKILL"));
  const edge = { pid: child.pid, log: "", exited: once(child, "close") };
  child.stderr.on("data", (text) => (edge.log += text));
  await until("the edge to join", () => edge.log.includes("joined the channel"), { explain: () => edge.log });
  const { ports } = JSON.parse(edge.log.split("\n")[0]);
  return Object.assign(edge, { ports, http: `http://127.0.0.1:${ports.http}` });
}

async function roleAt(host, port) {
  const socket = connect({ host, port, rejectUnauthorized: false });
  await once(socket, "secureConnect");
  const { subject } = socket.getPeerCertificate();
  socket.destroy();
  return subject.CN.replace("halocast ", "");
}

/** The test's machine may have routes to the pods, which an outside one has not. */
async function dialledBy({ pid, ports }) {
  const sockets = (await output("ss", ["-Htnp", "state", "established"])).split("\n");
  const own = sockets.filter((line) => line.includes(`pid=${pid},`)).map((line) => line.trim().split(/\s+/));
  const isAccepted = (local) => Object.values(ports).some((port) => local.endsWith(`:${port}`));
  return [...new Set(own.filter(([, , local]) => !isAccepted(local)).map(([, , , remote]) => remote))].sort();
}

/** Each Secret's keys, and of each value the part that is secret: a token's signature, or a private key. */
async function secretsOf(channel) {
  const { items } = await get("secrets", "--selector", channel.selector);
  const values = items.flatMap(({ data }) => Object.entries(data).filter(([key]) => key !== "url"));
  return {
    keys: Object.fromEntries(items.map(({ metadata, data }) => [metadata.name, Object.keys(data)])),
    parts: values.flatMap(([, value]) => /(?<=KEY-----\n).*|[\w-]{64,}$/.exec(atob(value))?.[0] ?? []),
  };
}

test("an edge outside the cluster joins by a token through node ports, plays exact bytes, and is put out by --revoke", async (context) => {
  need(context, "ss");
  const { addresses } = (await get("node", (await workers())[0])).status;
  const host = addresses.find(({ type }) => type === "InternalIP").address;
  const entrance = (port) => ({ host, port, service: { type: "NodePort" } });
  // The source has upload only for the store and the angel, so the angel serves the edges.
  const manifest = channelObject("shops", {
    source: SOURCE,
    qos: ROOMY_QOS,
    edge: { replicas: 1, upload: "0" },
    angels: { min: 1, max: 1 },
    outside: { registrar: entrance(PORTS.source), cloud: entrance(PORTS.store) },
    playout: { signedUrls: true },
    security: { revoked: ["from-git"] },
  });
  const channel = new ClusterChannel("shops");
  await apply(manifest, "--server-side");
  await channel.until("the angel", (status) => isReady(status) && status.angels === 1);
  const roleOnceOpen = (port) => until(`node port ${port}`, () => roleAt(host, port).catch(ifUnreachable));
  expect(await Promise.all(Object.values(PORTS).map(roleOnceOpen))).toEqual(Object.keys(PORTS));

  const { id, token: invitation, expires } = JSON.parse(await token("--json"));
  const [edge, playbackToken] = await Promise.all([join(invitation), token("--playback")]);
  expect((await fetch(`${edge.http}/live.ts`)).status).toBe(403);
  const [viewer] = watch([{ http: `${edge.http}/t/${playbackToken}` }]);
  await viewer.receive(100_000);
  await until("a link to the angel", async () => (await dialledBy(edge)).includes(`${host}:${PORTS.angel}`));
  const nodePorts = Object.values(PORTS).map((port) => `${host}:${port}`);
  expect(nodePorts).toEqual(expect.arrayContaining(await dialledBy(edge)));

  await channel.patch({ security: { authority: 2 } });
  const logs = (...args) => kubectl("logs", "--tail=-1", ...args);
  await until("the new authority", async () => (await logs("deployment/shops-source")).includes("a new authority"), {
    everyMs: 500,
  });
  const status = await channel.until("the outside edge", ({ outside }) => outside);
  expect([status.edges, status.outside]).toMatchObject([2, { lans: 1, firstExpiry: expires }]);
  await viewer.receive(200_000);
  expect(compare(viewer.bytes, LOOPED)).toBe("exact");

  const { keys, parts } = await secretsOf(channel);
  expect(keys).toEqual({
    "shops-root": ["authority", "secret"],
    "shops-source": ["authority", "url"],
    "shops-edge-invitation": ["edge"],
    "shops-cloud-invitations": ["angel", "helper", "store"],
    "shops-playback": ["privateKey"],
  });
  await token("--revoke", id);
  expect(await edge.exited).toEqual([1, null]);
  expect(edge.log).toContain(`halocast: cannot join shops: the invitation ${id} is revoked.`);

  const shown = await Promise.all([
    kubectl("get", "sch,pods,deployments,services,configmaps,events", "-o", "json"),
    logs("--selector", channel.selector),
    logs("-n", SYSTEM, "--selector", "app.kubernetes.io/component=operator"),
    edge.log,
  ]);
  for (const text of shown) expect(text).toContain("shops");
  const secrets = [...parts, ...[invitation, playbackToken].map((text) => text.split(".")[2])];
  expect([secrets.length, secrets.filter((secret) => shown.join().includes(secret))]).toEqual([9, []]);

  // The pods' own invitation is replaced, and a manifest that is applied again takes back no revocation.
  await token("--revoke", "edges-1");
  await apply({ ...manifest, spec: { ...manifest.spec, outside: undefined } }, "--server-side");
  expect((await get("sch", "shops")).spec.security.revoked).toEqual(["from-git", id, "edges-1"]);
  await until("the cluster's edge to return", async () => {
    const [{ ready, restartCount }] = (await channel.pods("edge"))[0].status.containerStatuses;
    return ready && restartCount > 0;
  });
  const left = await kubectl("get", "services,networkpolicies", "--selector", channel.selector, "-o", "name");
  expect(left.match(/shops-\w+/g)).toEqual(["shops-edge", "shops-source", "shops-peers"]);
});
