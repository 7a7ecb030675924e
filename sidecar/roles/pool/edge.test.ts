import { generateKeyPairSync } from "node:crypto";
import { existsSync, mkdirSync } from "node:fs";
import { Agent, get } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../../e2e/support/eventually.ts";
import { publicDerOf } from "../../../common/identity/keys.ts";
import { scratchFolder } from "../../../e2e/support/scratch.ts";
import { enrol } from "../../grpc/enrolment.ts";
import { ColdStart } from "../../media/on-demand/cold-start.ts";
import { Playout } from "../../media/playout/playout.ts";
import { Origin, sliding } from "../../media/testing/origin.ts";
import { TestPool } from "../testing/test-pool.ts";
import { ViewerCounter } from "../../media/playout/viewer-counter.ts";
import { GrpcRewindClient } from "../../grpc/rewind-client.ts";
import { Carried } from "./carried.ts";

const ON_DEMAND = { onDemand: { lingerMs: 1000, mayLend: false } };
const statusOf = async (url) => (await fetch(url, { method: "HEAD" })).status;
const untilStatus = (url, status) => eventually(async () => expect(await statusOf(url)).toBe(status));

/** Watches a channel. `untilMore` resolves when further bytes have come. */
async function watch(edge, name) {
  const viewer = { bytes: 0, hasEnded: false };
  const request = get(`${edge.http}/channels/${name}/live.ts`, (response) =>
    response.on("data", ({ length }) => (viewer.bytes += length)).on("error", () => undefined),
  );
  request.on("error", () => undefined).on("close", () => (viewer.hasEnded = true));
  onTestFinished(() => request.destroy());
  viewer.untilMore = (before = viewer.bytes) => eventually(() => expect(viewer.bytes).toBeGreaterThan(before));
  await viewer.untilMore();
  return viewer;
}

test("channels come and go on a pool's edge, while a viewer of another plays on", async () => {
  const pool = await TestPool.start();
  const rewindFolder = scratchFolder();
  const stale = join(rewindFolder, "shops-channels", "old.u0");
  mkdirSync(stale, { recursive: true });
  const edge = await pool.addEdge("shop", { rewindFolder });
  await eventually(() => expect(edge.running.ready).toBe(true));
  expect(await (await fetch(`${edge.http}/channels.m3u`)).text()).toBe("#EXTM3U\n");

  await pool.addChannel("news");
  await pool.addChannel("sport");
  await untilStatus(`${edge.http}/channels/sport/streamz`, 200);
  const [news, sport] = [await watch(edge, "news"), await watch(edge, "sport")];
  const listed = await (await fetch(`${edge.http}/channels.m3u?format=hls`)).text();
  expect(listed.split("\n").filter((line) => line.startsWith("http"))).toEqual(
    ["news", "sport"].map((name) => `${edge.http}/channels/${name}/live.m3u8`),
  );
  expect(await edge.metric("received_bytes_total", { pool: "shops", channel: "sport" })).toBeGreaterThan(0);
  await eventually(async () => expect(await pool.steer()).toMatchObject({ edges: 1, watchingEdges: 1 }));

  await pool.steer({ channels: pool.settings.channels.slice(0, 1) });
  await eventually(() => expect(sport.hasEnded).toBe(true));
  expect(await statusOf(`${edge.http}/channels/sport/live.ts`)).toBe(404);
  expect(await (await fetch(`${edge.http}/metrics`)).text()).not.toContain("sport");
  await news.untilMore();
  expect([news.hasEnded, existsSync(stale)]).toEqual([false, false]);
});

test("an encrypted channel that no one has played yet is listed by its playlist", async () => {
  const origin = await Origin.start(onTestFinished);
  const head = ['#EXT-X-KEY:METHOD=AES-128,URI="key"'];
  origin.files.set(
    "/live.m3u8",
    sliding((number) => `0.ts?n=${number}`, { head, first: 5 }),
  );
  origin.files.set("/key", Buffer.alloc(16)).set("/0.ts", Buffer.alloc(1600, 1));
  const pool = await TestPool.start();
  const edge = await pool.addEdge("shop");
  await pool.addChannel("film", { ...ON_DEMAND, url: origin.url("/live.m3u8") });
  await eventually(async () =>
    expect(await (await fetch(`${edge.http}/channels.m3u`)).text()).toContain("/channels/film/live.m3u8"),
  );
});

test("a channel that throws, floods or loses its source is stopped or reported alone", async () => {
  const pool = await TestPool.start();
  await pool.addChannel("news");
  const sport = await pool.addChannel("sport", { latencyMs: 1999 });
  const edge = await pool.addEdge("shop");
  await untilStatus(`${edge.http}/streamz`, 200);
  await eventually(() => expect(edge.running.ready).toBe(true));
  const news = await watch(edge, "news");

  const { play } = Playout.prototype;
  const spy = vi.spyOn(Playout.prototype, "play").mockImplementation(function (block, config, ...rest) {
    if (config.latencyMs === 1999) throw new Error("a fault in one channel");
    play.call(this, block, config, ...rest);
  });
  onTestFinished(() => spy.mockRestore());
  const refusal = async (name) => (await fetch(`${edge.http}/channels/${name}/stats`)).text();
  await eventually(async () => expect(await refusal("sport")).toMatch(/stopped the channel.*a fault in one channel/));
  expect(await (await fetch(`${edge.http}/streamz`)).text()).toBe("sport: failed\n");
  spy.mockRestore();
  await untilStatus(`${edge.http}/channels/sport/streamz`, 200);
  sport.source.stop();
  await news.untilMore();
  expect([news.hasEnded, edge.running.ready]).toEqual([false, true]);

  await pool.steer({ maxBitrateBps: 10_000 });
  await eventually(async () => expect(await refusal("news")).toMatch(/maxBitrate of 10k/));
});

test("an edge that is stopping gives the players of a failed channel a wait that ends", async () => {
  // Without a review, a failed channel is not started again.
  vi.spyOn(Carried.prototype, "review").mockReturnValue();
  vi.spyOn(Playout.prototype, "play").mockImplementation(() => {
    throw new Error("a fault in one channel");
  });
  onTestFinished(() => void vi.restoreAllMocks());
  const pool = await TestPool.start();
  await pool.addChannel("news");
  const edge = await pool.addEdge("shop");
  await eventually(() => expect(edge.logs.map(({ reason }) => reason)).toContain("a fault in one channel"));
  await edge.running.drain();
  const { status, headers } = await fetch(`${edge.http}/channels/news/live.ts`);
  expect([status, headers.get("retry-after")]).toEqual([503, "2"]);
});

test("a fault in a channel's cold start stops only that channel", async () => {
  const pool = await TestPool.start();
  await pool.addChannel("news", ON_DEMAND);
  const edge = await pool.addEdge("shop");
  await untilStatus(`${edge.http}/streamz`, 200);
  // So young a stream has no earlier blocks to ask for.
  vi.spyOn(ColdStart.prototype, "takeRequest").mockReturnValueOnce({ before: { sequence: 0 }, segments: 1 });
  vi.spyOn(ColdStart.prototype, "onEarlier").mockImplementation(() => {
    throw new Error("a fault in the cold start");
  });
  onTestFinished(() => void vi.restoreAllMocks());
  const request = get(`${edge.http}/channels/news/live.m3u8`).on("error", () => undefined);
  onTestFinished(() => request.destroy());
  await eventually(() => expect(edge.logs.map(({ reason }) => reason)).toContain("a fault in the cold start"));
});

test.for([
  ["the playout's review", ViewerCounter, "review"],
  ["the rewind's catching up", GrpcRewindClient, "list"],
])("a fault in %s stops the channel, and not the process", async ([, { prototype }, method]) => {
  const pool = await TestPool.start();
  await pool.addChannel("news", { rewindMs: 60_000 });
  onTestFinished(() => void vi.restoreAllMocks());
  vi.spyOn(prototype, method).mockImplementation(() => {
    throw new Error("a fault in the background");
  });
  const edge = await pool.addEdge("shop");
  await eventually(() => expect(edge.logs.map(({ reason }) => reason)).toContain("a fault in the background"));
});

test("an edge that stops in good order does not warn of a lost session", async () => {
  const pool = await TestPool.start();
  const edge = await pool.addEdge("shop");
  await eventually(() => expect(edge.running.ready).toBe(true));
  await edge.running.drain();
  expect(edge.logs.map(({ msg }) => msg).join("\n")).not.toContain("retrying");
});

test("the pool hears of a viewer who waits for an idle channel whose source has gone", async () => {
  const pool = await TestPool.start();
  const news = await pool.addChannel("news", { ...ON_DEMAND, latencyMs: 500 });
  const edge = await pool.addEdge("shop");
  await untilStatus(`${edge.http}/streamz`, 200);
  news.source.stop();
  const request = get(`${edge.http}/channels/news/live.ts`).on("error", () => undefined);
  onTestFinished(() => request.destroy());
  await eventually(async () => expect(await pool.steer()).toMatchObject({ watchingEdges: 1, stalledEdges: 1 }));
});

test("a connection that plays an open channel gets nothing of a signed one", async () => {
  const pool = await TestPool.start();
  const playbackKey = publicDerOf(generateKeyPairSync("ed25519").privateKey).toString("base64");
  await pool.addChannel("open");
  await pool.addChannel("board", { playbackKey });
  const edge = await pool.addEdge("shop");
  await untilStatus(`${edge.http}/streamz`, 200);
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  const ask = (path) =>
    new Promise((resolve) =>
      get(edge.http + path, { agent }, async (response) =>
        resolve({ status: response.statusCode, text: Buffer.concat(await response.toArray()).toString("latin1") }),
      ),
    );
  const [file] = /segments\/[^"\n]+/.exec((await ask("/channels/open/live.m3u8")).text);
  const statuses = [];
  for (const prefix of ["/channels/open", "/channels/open", "/channels/board", "", "/channels/open"])
    statuses.push((await ask(`${prefix}/${file}`)).status);
  expect(statuses).toEqual([200, 200, 403, 404, 200]);
  expect((await ask("/channels.m3u")).text).not.toContain("board");
});

test("an edge renews its certificate at a channel's source while the pool's registrar is down", async () => {
  const pool = await TestPool.start({ certificateLifetimeMs: 4000 });
  await pool.addChannel("news");
  const edge = await pool.addEdge("shop");
  await untilStatus(`${edge.http}/channels/news/streamz`, 200);
  pool.registrar.stop();
  const { expiresAtMs } = edge.endpoint.identity.credential;
  await eventually(() => expect(edge.endpoint.identity.credential.expiresAtMs).toBeGreaterThan(expiresAtMs));
  await watch(edge, "news");
});

test("an edge gets an extension only from the pool's registrar, and none while a channel has blacklisted it", async () => {
  const pool = await TestPool.start();
  const { source } = await pool.addChannel("news", ON_DEMAND);
  const terms = { channel: "shops", isPool: true, expiresAtMs: Date.now() + 3_600_000, renewsForMs: 86_400_000 };
  const invitation = await pool.credentials.invite(terms);
  const { endpoint, http } = await pool.addEdge("shop", {}, invitation);
  await untilStatus(`${http}/channels/news/readyz`, 200);
  const application = { invitation, name: "shop", publicKey: endpoint.identity.publicDer, zone: "" };
  const isExtendedBy = async ({ address }) =>
    !!(await enrol(endpoint, address, { ...application, extension: { token: "", isKept: true } })).extension;

  await pool.steer({ blacklisted: { ids: ["shop"] } });
  expect([await isExtendedBy(pool.registrar), await isExtendedBy(source)]).toEqual([false, false]);
  await pool.steer({ blacklisted: { ids: ["other"] } });
  expect(await isExtendedBy(pool.registrar)).toBe(true);
});

test("an edge takes many channels without a warning of Node's, and keeps no listener of those that go", async () => {
  const pool = await TestPool.start();
  const edge = await pool.addEdge("shop");
  await untilStatus(`${edge.http}/streamz`, 200);
  const warn = vi.spyOn(process, "emitWarning");
  onTestFinished(() => warn.mockRestore());
  const listeners = () => edge.endpoint.identity.listenerCount("certified");
  const before = listeners();
  const registrar = pool.registrar.address;
  const channelOf = (_, at) => ({ name: `c${at}`, uid: "u1", registrar, outsideRegistrar: "" });
  await pool.steer({ channels: Array.from({ length: 12 }, channelOf) });
  await eventually(() => expect(listeners()).toBeGreaterThanOrEqual(before + 12));
  await pool.steer({ channels: [] });
  await eventually(() => expect(listeners()).toBe(before));
  expect(warn).not.toHaveBeenCalled();
});
