import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { seededRandom } from "../../common/base/random.ts";
import { countsOf } from "../../common/model/audience.ts";
import { apiServedBy } from "../kube/testing/api-server.ts";
import { historyConfigMap } from "../runtimes/kubernetes/channel/history-config-map.ts";
import { decodeHistory, encodeHistory } from "./format.ts";
import { HistoryRecorder } from "./recorder.ts";
import { appended, merged } from "./samples.ts";

const DAY_MS = 86_400_000;
const NO_COSTS = { pods: 0, egress: 0, requests: 0, cdn: 0 };

/** A channel with one site that costs 1 a second, and whose edge takes in 100 bytes a second. */
function recording() {
  const store = { name: "the store", intervalMs: 60_000, reads: 0, writtenAt: [], failure: undefined };
  const world = { second: 0, epoch: 1, epochSecond: 0, viewerMs: 0, warnings: [], store };
  store.read = async () => (store.reads++, store.bytes);
  store.write = async (bytes) => {
    if (store.failure !== "refused") store.bytes = bytes;
    if (store.failure) throw new Error(store.failure);
    store.writtenAt.push(world.second);
  };
  const start = () => (world.recorder = new HistoryRecorder(store, (message) => world.warnings.push(message)));
  start();
  return Object.assign(world, {
    start,
    takeOver: () => Object.assign(world, { epoch: world.epoch + 1, epochSecond: world.second, viewerMs: 0 }),
    async pass(seconds, viewers) {
      for (let count = 0; count < seconds; count++) {
        const [{ epoch }, age] = [world, ++world.second - world.epochSecond];
        const totals = {
          ...countsOf(),
          edgeViewerMs: (world.viewerMs += 1000 * viewers),
          edgeReceivedBytes: 100 * age,
        };
        const sites = [{ site: "leeds", edgeViewers: viewers, portalViewers: 0, recentCdnMs: 0, totals }];
        const ledger = {
          since: "1970-01-01T00:00:00Z",
          costs: { pods: world.second },
          counted: { epoch, cloudBytes: 0 },
        };
        world.recorder?.note({ epoch, ageMs: 1000 * age, audience: { sites } }, ledger, 1000 * world.second);
        if (world.recorder) await new Promise(setImmediate);
      }
    },
    sum() {
      const { fromMs, toMs, peak, costs, sites } = decodeHistory(store.bytes).samples.reduce(merged);
      const { edgeViewerMs, edgeReceivedBytes: received } = countsOf(sites[0][2]);
      return { from: fromMs / 1000, to: toMs / 1000, peak, cost: costs.pods, watched: edgeViewerMs / 1000, received };
    },
  });
}

test("a history is written within seconds of a first viewer, then once a minute, and never while nobody watches", async () => {
  const world = recording();
  const { store } = world;
  await world.pass(100, 0);
  expect([store.reads, store.writtenAt]).toEqual([0, []]);
  await world.pass(5, 2);
  expect(world.sum()).toMatchObject({ from: 100, peak: 2 });
  await world.pass(595, 3);
  await world.pass(60, 0);
  const [last, before] = store.writtenAt.toReversed();
  expect([last - before, store.writtenAt.length < 25]).toEqual([60, true]);
  expect(world.sum()).toEqual({ from: 100, to: 701, peak: 3, cost: 601, watched: 1795, received: 60_100 });
  await world.pass(200, 0);
  world.start();
  await world.pass(200, 0);
  expect(store.writtenAt.at(-1)).toBe(last);
});

test("nothing is lost or counted twice through a takeover, a new operator and writes that fail", async () => {
  const world = recording();
  await world.pass(10, 0);
  await world.pass(50, 10);
  world.takeOver();
  await world.pass(50, 10);
  world.recorder = undefined;
  await world.pass(200, 10);
  world.start();
  for (const failure of ["refused", "timed out", undefined]) {
    world.store.failure = failure;
    await world.pass(20, 10);
  }
  await world.recorder.flush();
  expect(world.sum()).toEqual({ from: 10, to: 370, peak: 10, cost: 360, watched: 3600, received: 36_000 });
  expect(world.warnings).toEqual(
    ["refused", "timed out"].map((why) => `cannot record the audience in the store: ${why}`),
  );
});

test("an audience that came while no operator ran is not charged for the idle time before it", async () => {
  const world = recording();
  world.recorder = undefined;
  await world.pass(10_000, 0);
  await world.pass(99, 4);
  world.start();
  await world.pass(1, 4);
  await world.recorder.flush();
  expect(world.sum()).toEqual({ from: 10_000, to: 10_100, peak: 4, cost: 100, watched: 400, received: 10_000 });
});

test("a damaged history is replaced, and one of a later format is left alone", async () => {
  const [damaged, newer] = [recording(), recording()];
  damaged.store.bytes = gzipSync('{"version":1,"samples":[{}]}');
  newer.store.bytes = gzipSync('{"version":2}');
  for (const world of [damaged, newer]) await world.pass(10, 1);
  expect([damaged.sum().peak, newer.store.writtenAt]).toEqual([1, []]);
  expect([...damaged.warnings, ...newer.warnings]).toEqual([
    expect.stringContaining("is damaged"),
    expect.stringContaining("a later release"),
  ]);
});

test("the fullest history fits in a ConfigMap, and loses detail but no count", () => {
  const random = seededRandom(1);
  const names = Array.from({ length: 500 }, () =>
    Array.from({ length: 6 }, () => random().toString(36).slice(2, 12)).join(""),
  );
  const sites = () => names.map((name) => [name, 9999, Array.from({ length: 28 }, () => Math.floor(1e12 * random()))]);
  const samples = Array.from({ length: 8 }, (_, index) => {
    return {
      fromMs: 60_000 * index,
      toMs: 60_000 * (index + 1),
      peak: index,
      cloudBytes: 1,
      costs: NO_COSTS,
      sites: sites(),
    };
  });
  const kept = appended([], samples, 480_000);
  expect([kept.length < 8, kept.reduce(merged)]).toEqual([true, samples.reduce(merged)]);
  expect(encodeHistory({ samples: kept, recordedTo: { sites: sites() } }).length).toBeLessThan(800_000);
});

test("an old event loses its detail before a new one does, and goes after 35 days", () => {
  const event = (startMs) =>
    Array.from({ length: 500 }, (_, index) => {
      const fromMs = startMs + 10_000 * index;
      return { fromMs, toMs: fromMs + 10_000, peak: 1, cloudBytes: 1, costs: NO_COSTS, sites: [] };
    });
  const kept = appended(event(0), event(7 * DAY_MS), 7.1 * DAY_MS);
  expect([kept.length, kept.slice(-500)]).toEqual([720, event(7 * DAY_MS)]);
  expect(appended(kept, [], 36 * DAY_MS)).toHaveLength(500);
});

test("the ConfigMap is the channel's but has no label that the operator watches, and a stranger's is not touched", async () => {
  let stored;
  const api = await apiServedBy(async (request, response) => {
    if (request.method === "PATCH") stored = JSON.parse(await text(request));
    response.writeHead(stored ? 200 : 404).end(JSON.stringify(stored));
  });
  const storeOf = (uid) => historyConfigMap(api, { name: "tv", namespace: "live", uid });
  expect(await storeOf("uid-1").read()).toBeUndefined();
  await storeOf("uid-1").write(Buffer.from("bytes"));
  expect(stored.metadata).toMatchObject({
    name: "tv-history",
    ownerReferences: [{ kind: "StreamChannel", uid: "uid-1" }],
  });
  expect(stored.metadata.labels).not.toHaveProperty(["halocast.io/channel"]);
  expect([String(await storeOf("uid-1").read()), await storeOf("uid-2").read()]).toEqual(["bytes", undefined]);
  stored.metadata.labels = {};
  await expect(storeOf("uid-1").read()).rejects.toThrow("is not this channel's");
});
