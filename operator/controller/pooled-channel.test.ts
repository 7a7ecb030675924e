import { expect, onTestFinished, test, vi } from "vitest";
import { ChannelController } from "./channel-controller.ts";
import { poolKeysOf } from "./channel-keys.ts";
import { SourcePollers } from "./source-pollers.ts";
import { channelWith, pod, reportWith } from "./testing/operator.ts";
import { poolWith } from "./testing/pool.ts";

const OWN_ROOT = { secret: "01".repeat(32), generation: 3 };
const NOTHING_STORED = { read: async () => undefined };
const pooled = (spec = {}) => channelWith({ ...spec, edge: { pool: "shops", ...spec.edge } });

async function viewOf(spec, { pods = [pod("registrar"), pod("edge")], excess = [] } = {}) {
  const pool = poolWith(spec);
  const root = await poolKeysOf({ secret: "02".repeat(32), generation: 0 }, pool);
  return { pool, root, excess, observe: () => ({ pods, edgeNodes: 1 }) };
}

/** Returns a function that makes one pass of a real controller, over a runtime that only notes what it is told. */
function controller() {
  let changes;
  const runtime = {
    platform: { image: "halocast:test" },
    root: async () => OWN_ROOT,
    history: () => NOTHING_STORED,
    roster: () => ({ roster: NOTHING_STORED, forgotten: { read: async () => ({}) }, refreshMs: Infinity }),
    observe: () => ({ pods: [pod("source"), pod("store")] }),
    apply: async (given) => (changes = given),
    publish: async () => undefined,
    warn: () => undefined,
  };
  const running = new ChannelController(runtime, undefined, () => undefined);
  onTestFinished(() => running.close());
  return async (channel, pool) => {
    changes = undefined;
    await running.pass(channel, undefined, () => pool);
    const { objects = [], settings } = changes ?? {};
    const names = objects.map(({ kind, metadata }) => `${kind}/${metadata.name}`);
    const secret = (name, key) => atob(objects[names.indexOf(`Secret/${name}`)].data[key]);
    const condition = (type) => running.status?.conditions.find((one) => one.type === type);
    return { names, settings, secret, condition, status: running.status, reported: running.reported };
  };
}

test("a pooled channel has no edges, and takes its upload, lending and revocations from the pool", async () => {
  const view = await viewOf({ upload: "7M", lendUpload: true, security: { revoked: ["shop-9"] } });
  const channel = pooled({ edge: { delivery: "OnDemand" }, security: { revoked: ["viewer-1"] } });
  const { names, settings, status, condition } = await controller()(channel, view);
  expect(names.filter((name) => name.endsWith("-edge"))).toEqual([]);
  expect(settings).toMatchObject({
    uploadBps: { edge: 7e6 },
    onDemand: { mayLend: true },
    revoked: ["shop-9", "viewer-1"],
  });
  expect([status.edges, condition("FieldsIgnored")]).toEqual([1, undefined]);
});

test("a channel that moves in and out keeps its own root and playback key, and meanwhile has the pool's authority", async () => {
  const [pass, view] = [controller(), await viewOf({ security: { authority: 9, revoked: ["playback-1"] } })];
  const spec = { playout: { signedUrls: true } };
  const [before, during, after] = [
    await pass(channelWith(spec)),
    await pass(pooled(spec), view),
    await pass(channelWith(spec)),
  ];
  for (const { secret, settings } of [during, after]) {
    expect([secret("tv-root", "secret"), secret("tv-root", "authority")]).toEqual([OWN_ROOT.secret, "3"]);
    expect(settings.playbackKey).toBe(before.settings.playbackKey);
  }
  expect(during.secret("tv-source", "authority")).toBe(view.root.authority);
  expect(after.secret("tv-source", "authority")).toBe(before.secret("tv-source", "authority"));
});

test("a new channel waits for its pool with no objects, and starts when the pool comes", async () => {
  const [pass, channel] = [controller(), pooled()];
  expect(await pass(channel, "starting")).toMatchObject({ names: [], status: undefined });
  const waiting = await pass(channel, "missing");
  expect([waiting.names, waiting.condition("Reconciling").reason]).toEqual([[], "PoolMissing"]);
  expect(waiting.condition("Ready").message).toContain("no EdgePool shops in the namespace live");
  expect((await pass(channel, await viewOf({}, { excess: ["tv"] }))).condition("Stalled").reason).toBe("PoolFull");
  expect((await pass(channel, await viewOf())).names).toContain("Deployment/tv-source");
});

test("a channel whose pool is deleted says so, keeps its keys, and still takes edits", async () => {
  const [pass, view] = [controller(), await viewOf()];
  await pass(pooled(), view);
  const { secret, settings, condition, status } = await pass(pooled({ qos: { latency: "7s" } }), "missing");
  expect([condition("Ready").reason, status.edges, settings.latencyMs]).toEqual(["PoolMissing", 0, 7000]);
  expect(secret("tv-source", "authority")).toBe(view.root.authority);
});

test("a channel that is moved to a misspelt pool keeps its own edges", async () => {
  const pass = controller();
  await pass(channelWith());
  const { names, condition } = await pass(pooled(), "missing");
  expect([names.includes("DaemonSet/tv-edge"), condition("Ready").reason]).toEqual([true, "PoolMissing"]);
});

test("a suspended channel stays in its pool until it is resumed", async () => {
  const [pass, view] = [controller(), await viewOf()];
  await pass(pooled(), view);
  expect((await pass(channelWith({ suspend: true }), view)).status).toMatchObject({ pool: "shops", edges: 1 });
  expect((await pass(channelWith(), view)).status.pool).toBeUndefined();
});

test("the pool's failing edge and the channel's ignored fields are in the channel's conditions", async () => {
  const view = await viewOf({}, { pods: [pod("edge", "shops-edge-x", { ready: false, problem: "keeps exiting" })] });
  const { condition } = await controller()(pooled({ edge: { replicas: 4, upload: "1M" } }), view);
  expect(condition("Ready").message).toMatch(/^0 of 1 edge pod ready. shops-edge-x: keeps exiting/);
  expect(condition("FieldsIgnored").message).toContain("spec.edge.upload, spec.edge.replicas.");
});

test("a channel gives its pool the outside edges that its source last reported as blacklisted", async () => {
  const [pass, view] = [controller(), await viewOf()];
  const latest = vi.spyOn(SourcePollers.prototype, "latest");
  onTestFinished(() => latest.mockRestore());
  const blacklistedAfter = async (report) => {
    latest.mockReturnValue({ report, isInDoubt: false });
    return (await pass(pooled(), view)).reported.blacklisted;
  };
  expect(await blacklistedAfter(reportWith({ blacklistedOutside: { ids: ["leeds@t1"] } }))).toEqual(["leeds@t1"]);
  expect(await blacklistedAfter(undefined)).toEqual(["leeds@t1"]);
  expect(await blacklistedAfter(reportWith())).toEqual([]);
});
