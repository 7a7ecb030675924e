// A real playout and HTTP server. The test stands in for the edge's peers and for the store, and moves the clock.
import { pino } from "pino";
import { Registry } from "prom-client";
import { expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../../e2e/support/eventually.ts";
import { Block, SegmentBundle } from "../../../proto/generated/halocast/v1/block.ts";
import { serveHttp } from "../../../common/http/server.ts";
import { clientOf } from "../../../common/http/testing/client.ts";
import { now } from "../../../common/process/alarm.ts";
import { PlaybackTokens } from "../playout/playback-tokens.ts";
import { Playout } from "../playout/playout.ts";
import { OnDemandPlayout } from "./on-demand-playout.ts";

const made = (Message, fields) => ({ ...Message.decode(new Uint8Array()), ...fields });
const LADDER = [
  "#EXTM3U",
  '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="en",URI="live-3.m3u8"',
  '#EXT-X-STREAM-INF:BANDWIDTH=4000000,CODECS="avc1.640028,mp4a.40.2",AUDIO="a"',
  "live-1.m3u8",
  '#EXT-X-STREAM-INF:BANDWIDTH=1000,CODECS="avc1.42c01e,mp4a.40.2",AUDIO="a"',
  "live-2.m3u8",
  "",
].join("\n");
const TRACKS = [4e6, 1000, 100].map((bitrateBps, at) => ({ track: at + 1, bitrateBps, leads: at === 0 }));
const [TARGET_MS, LINGER_MS] = [6000, 2000];

/** One of the two blocks of a segment. Its bytes spell its track, its segment and its half. */
function blockOf(track, sequence) {
  const [segment, half] = [sequence >> 1, sequence & 1];
  const payload = Buffer.from(`<${track}:${segment}.${half}>`.padEnd(188));
  const described = { size: 376, durationMs: TARGET_MS, targetDurationMs: TARGET_MS, extension: "ts", isPlain: true };
  const chunk = { track, offset: 188 * half, bundle: half ? undefined : made(SegmentBundle, described) };
  return { ...made(Block, { epoch: 1, sequence, segment, timestampMs: (sequence * TARGET_MS) / 2, chunk }), payload };
}

async function edgeOfLadder({ playbackKey = "" } = {}) {
  let skippedMs = 0;
  // The clock stands between skips, since a cold start fetches less when the machine is slow.
  const startMs = performance.now();
  vi.spyOn(performance, "now").mockImplementation(() => startMs + skippedMs);
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  const playout = new Playout();
  const config = { latencyMs: 4000, bitrateBps: 4e6, pushUrls: [], onDemand: { lingerMs: LINGER_MS } };
  const edge = { config, playout, taken: [], isWatched: false, head: 20, hasStore: true, ageMs: 0 };
  const onDemand = (edge.onDemand = new OnDemandPlayout(playout, {
    config: () => config,
    take: (isWatched, taken, needsEntry) => {
      for (const track of taken.filter((one) => !edge.taken.includes(one)))
        setImmediate(() =>
          new Set([needsEntry ? edge.head & ~1 : edge.head, edge.head]).forEach((at) => play(track, at)),
        );
      Object.assign(edge, { isWatched, taken });
    },
    canPlay: () => true,
    onSilence: (isSilent) => (edge.isSilent = isSilent),
    ageOf: () => edge.ageMs,
    fetchEarlier: async (track, { before, segments }, _signal, onProgress) => {
      const length = edge.hasStore ? 2 * segments - (before.sequence & 1) : 0;
      const blocks = Array.from({ length }, (_, at) => blockOf(track, before.sequence - length + at));
      if (edge.lastBlockComes) {
        skippedMs += 500;
        onProgress(blocks.slice(0, -1));
        await edge.lastBlockComes;
      }
      return blocks;
    },
    probe: async (_track, _probe, onBytes) => (onBytes(), onDemand.onBytes(1e9)),
    onStream: () => undefined,
    onCeiling: () => undefined,
    guard: (work) => work(),
  }));
  const play = (track, sequence) => {
    onDemand.onBytes(188);
    onDemand.onPlayout({ type: "play", block: blockOf(track, sequence), delayMs: 0, outcome: "on_time" }, track);
  };
  playout.setDemand(onDemand);
  onDemand.onCatalogue({ ladder: LADDER, tracks: TRACKS });
  const tokens = new PlaybackTokens({ key: () => playbackKey, isRevoked: () => false });
  const log = pino({ enabled: false });
  const http = await serveHttp({ host: "127.0.0.1", port: 0, registry: new Registry(), isReady: () => true, log });
  http.handlers.unshift(tokens.check, playout.routes);
  onTestFinished(() => {
    for (const part of [http, onDemand, playout, tokens]) part.close();
    vi.restoreAllMocks();
    vi.useRealTimers();
  });
  return Object.assign(edge, {
    port: http.port,
    get: (path, init) => fetch(`http://127.0.0.1:${http.port}/${path}`, init),
    listed: async (track) =>
      (await (await edge.get(`live-${track}.m3u8`)).text()).match(/(?<=^segments\/1-).*(?=\.ts)/gm),
    /** Lets the stream go on for some blocks, each half a segment. */
    async run(blocks) {
      for (let count = 0; count < blocks; count++) {
        await new Promise((resolve) => setImmediate(resolve));
        skippedMs += TARGET_MS / 2;
        edge.head++;
        for (const track of edge.taken) if (track !== edge.dead) play(track, edge.head);
        onDemand.review(now());
        vi.advanceTimersByTime(500);
      }
    },
  });
}

test("the ladder, HEAD, an unknown rendition and a request without its token wake nothing", async () => {
  const edge = await edgeOfLadder();
  for (const path of ["live.m3u8", "multivariant.m3u8"]) expect(await (await edge.get(path)).text()).toBe(LADDER);
  expect((await edge.get("live.ts", { method: "HEAD" })).status).toBe(200);
  expect((await edge.get("live-1.m3u8", { method: "HEAD" })).status).toBe(200);
  expect((await edge.get("live-7.m3u8")).status).toBe(404);
  expect((await edge.get("segments/1-7-9.ts")).status).toBe(404);
  expect(edge.isWatched).toBe(false);
  const guarded = await edgeOfLadder({ playbackKey: "k".repeat(32) });
  expect((await guarded.get("live-1.m3u8")).status).toBe(403);
  expect(guarded.isWatched).toBe(false);
});

test("a cold rendition's first playlist spans three target durations, and only that rendition is taken", async () => {
  const edge = await edgeOfLadder();
  expect(await edge.listed(2)).toEqual(["2-7", "2-8", "2-9"]);
  expect(await (await edge.get("segments/1-3-9.ts")).text()).toMatch(/^<3:9\.0> +<3:9\.1> +$/);
  expect(edge).toMatchObject({ isWatched: true, taken: [2, 3] });
});

test("a rendition that wakes for a playlist has its newest segment replayed, which the stream gets too", async () => {
  const edge = Object.assign(await edgeOfLadder(), { head: 21 });
  const [play, playStream] = [vi.spyOn(edge.onDemand, "onPlayout"), vi.spyOn(edge.playout, "playStream")];
  expect(await edge.listed(1)).toEqual(["1-7", "1-8", "1-9", "1-10"]);
  expect(play.mock.calls.map(([{ block }]) => block.sequence)).toEqual([21]);
  expect(playStream.mock.calls.map(([{ sequence }]) => sequence)).toEqual([20, 21]);
  expect(edge.playout.hasKeyframe).toBe(true);
});

test("a slow cold start lists its second segment while that comes, and holds a request for it", async () => {
  const edge = await edgeOfLadder();
  let sendLastBlock;
  edge.lastBlockComes = new Promise((resolve) => (sendLastBlock = resolve));
  const first = await (await edge.get("live-2.m3u8")).text();
  expect(first.match(/^segments.*|GAP/gm)).toEqual(["segments/1-2-8.ts", "segments/1-2-9.ts"]);
  const isAhead = vi.spyOn(edge.playout.segments, "isAhead");
  const second = edge.get("segments/1-2-9.ts");
  await vi.waitUntil(() => isAhead.mock.calls.length > 0, { interval: 2, timeout: 30_000 });
  expect(await (await edge.get("segments/1-2-8.ts")).text()).toMatch(/^<2:8\.0> +<2:8\.1> +$/);
  sendLastBlock();
  expect(await (await second).text()).toMatch(/^<2:9\.0> +<2:9\.1> +$/);
  expect(await (await edge.get("live-2.m3u8")).text()).toBe(first);
  await edge.run(1);
  expect(await edge.listed(2)).toEqual(["2-8", "2-9", "2-10"]);
});

test("a rendition without media is silent while a player asks for it, also once it has lost its swarm", async () => {
  const edge = await edgeOfLadder();
  const silences = async (track, blocks) => {
    const seen = new Set();
    for (let count = 0; count < blocks; count++) {
      edge.onDemand.want({ track });
      await edge.run(1);
      seen.add(edge.isSilent);
    }
    return [...seen];
  };
  edge.config.onDemand.lingerMs = 600_000;
  expect(await silences(2, 10)).toEqual([false]);
  edge.dead = 2;
  expect(await silences(2, 7)).toEqual([false, true]);
  edge.onDemand.onCatalogue({ ladder: LADDER, tracks: TRACKS.filter(({ track }) => track !== 2) });
  expect(await silences(2, 7)).toEqual([true]);
  expect(await silences(1, 7)).toEqual([true, false]);
});

test("without a cloud pod, the first playlist waits for the first whole segment", async () => {
  const edge = Object.assign(await edgeOfLadder(), { hasStore: false });
  const listed = edge.listed(2);
  await eventually(() => expect(edge.isWatched).toBe(true), 2);
  await edge.run(1);
  expect(await listed).toEqual(["2-10"]);
});

test("a player that asks once in a target duration keeps its rendition, also by the shortcut", async () => {
  const edge = await edgeOfLadder();
  await edge.listed(2);
  const client = await clientOf(edge.port);
  for (let segment = 9; segment < 16; segment++) {
    expect((await client.get(`/segments/1-2-${segment}.ts`)).status).toBe(200);
    await edge.run(2);
    expect(edge.taken).toEqual([2]);
  }
});

test("an edge that is left alone frees its segments, stops its timer, and later lists nothing old", async () => {
  const edge = await edgeOfLadder();
  await edge.listed(2);
  await edge.run(7);
  expect(edge).toMatchObject({ isWatched: false, taken: [] });
  expect(edge.playout.segments.positions).toEqual([]);
  expect(edge.playout.listed).toMatchObject([{ track: 2, segment: 12, targetDurationMs: 0 }]);
  expect(vi.getTimerCount()).toBeGreaterThan(0);
  const timers = vi.getTimerCount();
  await edge.run(11);
  expect(vi.getTimerCount()).toBe(timers - 1);
  expect(await edge.listed(2)).toEqual(["2-16", "2-17", "2-18"]);
});

test("a push takes the best variant with no viewer", async () => {
  const edge = await edgeOfLadder();
  edge.config.pushUrls = ["udp://127.0.0.1:9"];
  edge.onDemand.follow();
  await edge.run(10);
  expect(edge.taken).toEqual([1]);
});

test("on a thin link the best variant's playlist and the stream go on with a lower one, and come back", async () => {
  const edge = await edgeOfLadder();
  await edge.listed(1);
  let streamed = "";
  const { body } = await edge.get("live.ts");
  body.pipeTo(new WritableStream({ write: (bytes) => void (streamed += Buffer.from(bytes)) })).catch(() => undefined);
  const listed = new Set();
  const playOn = async (blocks) => {
    for (let count = 0; count < blocks; count++) {
      await edge.run(1);
      for (const name of await edge.listed(1)) listed.add(name);
    }
  };
  for (let count = 0; count < 8 && edge.taken[0] === 1; count++) {
    edge.onDemand.onPlayout({ type: "lose", blocks: 1 }, 1);
    await playOn(1);
  }
  expect(edge.taken).toEqual([2]);
  await playOn(14);
  expect(edge.taken).toEqual([1]);

  const [tracks, segments] = [0, 1].map((at) => [...listed].map((name) => Number(name.split("-")[at])));
  expect(tracks.join("")).toMatch(/^1+2+1+$/);
  expect(segments).toEqual(segments.map((_, at) => 7 + at));
  // On the way up, the stream has each segment once and whole.
  const blocks = [...streamed.matchAll(/<(\d):(\d+)\.(\d)>/g)].map(([, track, segment, half]) => [
    track,
    2 * segment + Number(half),
  ]);
  const fromLower = blocks.slice(blocks.findIndex(([track]) => track === "2"));
  expect(fromLower.map(([track]) => track).join("")).toMatch(/^(22)+1+$/);
  expect(fromLower.map(([, at]) => at)).toEqual(fromLower.map((_, at) => fromLower[0][1] + at));
});

test.for([
  ["the continuous stream", "stream", 5],
  ["a playlist", 1, 13],
])("an edge whose viewers watch %s keeps only the segments that they may need", async ([, track, kept]) => {
  const { onDemand, playout } = await edgeOfLadder();
  onDemand.want({ track });
  for (let sequence = 20; sequence < 60; sequence++)
    onDemand.onPlayout({ type: "play", block: blockOf(1, sequence), delayMs: 0, outcome: "on_time" }, 1);
  onDemand.review(now());
  const window = playout.segments.window(1);
  expect([window.segments.length, window.last.segment, window.isPlayable]).toEqual([kept, 29, true]);
});
