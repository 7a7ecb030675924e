import { expect, test } from "vitest";
import { MAX_POOL_CHANNELS } from "../../common/model/pool.ts";
import { poolSettingsProblem } from "../../sidecar/core/pool/pool-settings.ts";
import { slateFaultsOf } from "../../sidecar/core/pool/slate-faults.ts";
import { revisionOf } from "../specs/pod-template.ts";
import { desiredPoolOf } from "../specs/pool/desired-pool.ts";
import { poolKeysOf } from "./channel-keys.ts";
import { admit, reconcilePool } from "./reconcile-pool.ts";
import { channelWith, pod } from "./testing/operator.ts";
import { member, poolWith } from "./testing/pool.ts";

const KEYS = await poolKeysOf({ secret: "01".repeat(32), generation: 0 }, poolWith());
const PLATFORM = { image: "halocast:test", operatorNamespace: "system" };
const REPORT = { ageMs: 60_000, generation: 1, edges: 1, outsideEdges: 0, watchingEdges: 0, stalledEdges: 0 };

function pass({ spec, members = [], pods = [pod("registrar"), pod("edge")], before = {}, ...observed } = {}) {
  const desired = desiredPoolOf({ pool: poolWith(spec), platform: PLATFORM, keys: KEYS }, members);
  const current = pods.map((one) => ({ revision: revisionOf(desired.templates[one.role]), ...one }));
  const result = reconcilePool(desired, { edgeNodes: 1, report: REPORT, nowMs: 0, ...observed, pods: current }, before);
  const names = result.objects.map(({ kind, metadata }) => `${kind}/${metadata.name}`);
  const verdicts = result.status.conditions.map(({ type, status, reason }) => `${type} ${status} ${reason}`);
  return { ...result, names, verdicts, object: (name) => result.objects[names.indexOf(name)] };
}

test("an empty spec makes a registrar and an edge on each node, and is ready without a channel", () => {
  const { names, verdicts, settings } = pass();
  expect(names).toEqual([
    "Secret/shops-root",
    "Secret/shops-registrar",
    "Secret/shops-edge-invitation",
    "Secret/shops-gateway",
    "ConfigMap/shops-registrar",
    "NetworkPolicy/shops-peers",
    "Service/shops-registrar",
    "Service/shops-edge",
    "Deployment/shops-registrar",
    "DaemonSet/shops-edge",
  ]);
  expect(verdicts).toEqual(["Ready True PoolReady", "EdgesPlaying True Playing"]);
  expect(poolSettingsProblem(settings)).toBeUndefined();
});

test("every object but the root is deleted with the pool", () => {
  const ownerless = pass().objects.filter(({ metadata }) => !metadata.ownerReferences);
  expect(ownerless.map(({ metadata }) => metadata.name)).toEqual(["shops-root"]);
});

test("channels, uploads and revocations change the settings, and no pod template", () => {
  const first = pass();
  const members = [member("news", channelWith({ playout: { rewind: "1h" } })), member("sport")];
  const spec = { upload: "9M", lendUpload: true, maxBitrate: "9M", security: { revoked: ["till-4"], authority: 2 } };
  const next = pass({ spec, members, before: first });
  for (const name of ["Deployment/shops-registrar", "DaemonSet/shops-edge"])
    expect(next.object(name)).toEqual(first.object(name));
  expect(JSON.parse(next.object("ConfigMap/shops-registrar").data.settings)).toEqual(next.settings);
  expect(next.settings).toMatchObject({
    channels: [{ name: "news" }, { name: "sport" }],
    uploadBps: 9e6,
    revoked: ["till-4"],
  });
  expect(next.events.map(({ reason }) => reason)).toEqual(["ChannelAdded", "ChannelAdded"]);
  expect(pass({ members: members.slice(1), before: { status: next.status } }).events).toMatchObject([
    { reason: "ChannelRemoved", message: "The edges no longer carry news." },
  ]);
});

test("the policy lets in the pool's channels alone, and is dropped if one is on its node's network", () => {
  const [{ from }] = pass({ members: [member("news")] }).object("NetworkPolicy/shops-peers").spec.ingress;
  expect(from.slice(0, 2).map(({ podSelector }) => podSelector)).toEqual([
    { matchLabels: { "halocast.io/pool": "shops" } },
    { matchExpressions: [{ key: "halocast.io/channel", operator: "In", values: ["news"] }] },
  ]);
  const multicast = channelWith({ source: { podTemplate: { spec: { hostNetwork: true } } } });
  expect(pass({ members: [member("news", multicast)] }).names).not.toContain("NetworkPolicy/shops-peers");
});

test("two edges never share a node's folder, not even during a rollout", () => {
  const { spec } = pass({ spec: { replicas: 3, storage: { path: "/srv/tv" } } }).object("Deployment/shops-edge");
  expect(spec.template.spec.volumes).toMatchObject([{ hostPath: { path: "/srv/tv" } }]);
  expect(spec.template.spec.affinity.podAntiAffinity.requiredDuringSchedulingIgnoredDuringExecution).toHaveLength(1);
  expect(spec.strategy.rollingUpdate.maxSurge).toBe(0);
});

test("the pool's cost is that of its registrar and its gateways, while they have nodes", () => {
  const gateways = [pod("gateway", "one"), pod("gateway", "two"), pod("gateway", "pending", { node: undefined })];
  const pods = [pod("registrar"), pod("edge"), ...gateways];
  const spec = { outside: { registrar: { host: "tv.example.com", port: 443 } }, cost: { podPerHour: 0.2 } };
  expect(pass({ pods, spec }).status.costPerHour).toBe(0.6);
});

const crashing = [pod("registrar"), pod("edge", "edge", { ready: false, problem: "keeps exiting" })];

test.each([
  ["no registrar", { pods: [pod("edge")], report: undefined }, "False PodsNotReady", "Unknown NoReport"],
  ["a silent registrar", { report: undefined }, "False RegistrarUnreachable", "Unknown NoReport"],
  [
    "no node",
    { edgeNodes: 0, pods: [pod("registrar")], report: { ...REPORT, edges: 0 } },
    "False NoEdges",
    "Unknown NoEdges",
  ],
  ["a crashing edge", { pods: crashing }, "False PodsFailing", "False EdgesDown"],
  ["only an outside edge joined", { report: { ...REPORT, outsideEdges: 1 } }, "False EdgesJoining", "True Playing"],
  ["an edge without a picture", { report: { ...REPORT, stalledEdges: 1 } }, "True PoolReady", "False EdgesStalled"],
])("the conditions tell of %s", (_name, observed, ready, playing) => {
  expect(pass(observed).verdicts.slice(0, 2)).toEqual([`Ready ${ready}`, `EdgesPlaying ${playing}`]);
});

test("kstatus sees a rollout and failing pods as progress, and after five minutes the failure as stalled", () => {
  const old = [pod("registrar"), pod("edge", "edge", { revision: "old" })];
  expect(pass({ pods: old }).verdicts.at(-1)).toBe("Reconciling True RollingOut");
  const before = pass({ pods: crashing });
  expect(before.verdicts.at(-1)).toBe("Reconciling True PodsFailing");
  expect(pass({ pods: crashing, before, nowMs: 300_000 }).verdicts.at(-1)).toBe("Stalled True PodsFailing");
});

test("a suspended pool leaves its pods alone, and still takes channels", () => {
  const { names, settings, verdicts } = pass({ spec: { suspend: true }, members: [member("news")] });
  expect(names.filter((name) => /Deployment|DaemonSet/.test(name))).toEqual([]);
  expect([settings.channels.length, verdicts.at(-1)]).toEqual([1, "Suspended True Suspended"]);
});

test("a full pool turns away the newcomer, even if that is the older object", () => {
  const carried = Array.from({ length: MAX_POOL_CHANNELS }, (_, index) => `channel-${index}`);
  const { members, excess } = admit(
    ["old", ...carried].map((name) => member(name)),
    carried,
  );
  expect([members.length, excess]).toEqual([MAX_POOL_CHANNELS, ["old"]]);
  expect(poolSettingsProblem(pass({ members }).settings)).toBeUndefined();
});

test("a channel's slate goes to the edges, and those that could not play it are counted", () => {
  const slate = { distribution: "films", path: "slate.mp4" };
  const members = [{ ...member("news"), channel: channelWith({ edge: { pool: "shops" }, playout: { slate } }) }];
  const { settings, verdicts } = pass({ members });
  expect([settings.channels[0].slate, verdicts.at(-1)]).toEqual([slate, "SlatesReady True SlatesReady"]);
  const checked = (problem) => ({ slates: { items: [{ channel: "news", problem }] } });
  const items = slateFaultsOf(settings.channels, [checked(""), {}, checked("it is\nempty.")]);
  expect(items).toEqual([{ channel: "news", edges: 2, problem: "it is empty." }]);
  const report = { ...REPORT, slateFaults: { items } };
  expect(pass({ members, report }).verdicts.at(-1)).toBe("SlatesReady False SlateUnplayable");
});
