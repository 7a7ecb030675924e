import { pino } from "pino";
import { Registry } from "prom-client";
import { describe, expect, test, vi } from "vitest";
import { useSteppedClock } from "../../../e2e/support/stepped-clock.ts";
import { serveHttp } from "../../../common/http/server.ts";
import { adaptationSets, BY_NUMBER, listedIn, liveMpd, period } from "../testing/mpd.ts";
import { Origin } from "../testing/origin.ts";
import { Relay } from "../testing/relay.ts";
import { Muxer, Packaged } from "../testing/streams.ts";
import { TAKES_ALL } from "./player-demand.ts";
import { Playout } from "./playout.ts";

useSteppedClock();

const CONFIG = { latencyMs: 60_000, bitrateBps: 1e6 };

/** The blocks of a DASH origin, up to each track's third segment. Every segment holds its own path. */
async function dashBlocks(onTestFinished, more = "") {
  const origin = await Origin.start(onTestFinished);
  const mpd = liveMpd(
    period(0, adaptationSets({ addressing: BY_NUMBER.replace("2000", "200"), more })),
    Date.now() - 60_000,
  );
  origin.files.get = (path) => (path.endsWith(".mpd") ? mpd : path);
  const relay = new Relay(onTestFinished, origin.url("/main.mpd"));
  await Promise.all([1, 2, 3].map((track) => relay.until(3, track)));
  return [...relay.blocks];
}

async function edgeWith(onTestFinished, blocks, demand = TAKES_ALL) {
  const playout = new Playout();
  const log = pino({ enabled: false });
  const http = await serveHttp({ host: "127.0.0.1", port: 0, registry: new Registry(), isReady: () => true, log });
  http.handlers.unshift(playout.routes);
  onTestFinished(() => [http, playout].forEach((part) => part.close()));
  playout.setDemand(demand);
  for (const block of blocks) playout.play(block, CONFIG);
  const get = async (path) => {
    const response = await fetch(new URL(path, `http://127.0.0.1:${http.port}`));
    return `${response.status} ${await response.text()}`;
  };
  const listed = async () => listedIn((await get("/live.mpd")).slice(4), `http://127.0.0.1:${http.port}/live.mpd`);
  return { playout, get, listed };
}

describe.concurrent("an edge", () => {
  test("whose input is not DASH points from /live.mpd to HLS", async ({ onTestFinished }) => {
    const { get } = await edgeWith(onTestFinished, new Packaged().feed(new Muxer().clip(3000)).blocks);
    expect(await get("/live.mpd")).toMatch(/^404 .*not DASH.*Play \/live.m3u8/);
  });

  test("that wakes again for /live.mpd says at once that the input is not DASH", async ({ onTestFinished }) => {
    const wantAny = vi.fn();
    const { blocks } = new Packaged().feed(new Muxer().clip(3000));
    const { get, playout } = await edgeWith(onTestFinished, blocks, { ...TAKES_ALL, wantAny });
    playout.keepSegments(() => false, new Map());
    const answer = get("/live.mpd");
    await vi.waitFor(() => expect(wantAny).toHaveBeenCalled(), 20_000);
    for (const block of blocks) playout.play(block, CONFIG);
    expect(await answer).toMatch(/^404 .*not DASH/);
  });

  test("offers /live.ts for a ladder only once it knows that to have picture and sound", async ({ onTestFinished }) => {
    const { playout } = await edgeWith(onTestFinished, []);
    const [block] = new Packaged().feed(new Muxer().clip(3000)).blocks;
    const variant = "#EXT-X-STREAM-INF:BANDWIDTH=1000\nlive-1.m3u8\n";
    const audio = '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="en",URI="live-2.m3u8"\n';
    const offers = (ladder) => {
      playout.onLadder(ladder);
      const whileIdle = playout.hasStream;
      playout.playStream(block, CONFIG);
      return [whileIdle, playout.hasStream];
    };
    expect(offers("")).toEqual([true, true]);
    expect(offers(`#EXTM3U\n${variant}`)).toEqual([false, true]);
    expect(offers(`#EXTM3U\n${audio}${variant}`)).toEqual([false, false]);
  });

  test("on demand takes a rendition for an MPD that was asked for before the ladder came", async ({
    onTestFinished,
  }) => {
    const ladders = [];
    const demand = { ...TAKES_ALL, wantAny: () => ladders.push(demand.ladder) };
    const { get, playout } = await edgeWith(onTestFinished, [], demand);
    get("/live.mpd").catch(() => undefined);
    await vi.waitFor(() => expect(ladders).toEqual([""]), 20_000);
    playout.onLadder((demand.ladder = "#EXTM3U"));
    await vi.waitFor(() => expect(ladders).toEqual(["", "#EXTM3U"]), 20_000);
  });

  test("serves an encrypted origin only as DASH, and says so elsewhere", async ({ onTestFinished }) => {
    const blocks = await dashBlocks(
      onTestFinished,
      '<ContentProtection schemeIdUri="urn:mpeg:dash:mp4protection:2011"/>',
    );
    const { get, listed, playout } = await edgeWith(onTestFinished, blocks);
    for (const path of ["/live.m3u8", "/live-1.m3u8", "/live.ts"]) expect(await get(path)).toMatch(/^404 .*\/live.mpd/);
    expect(playout.obstacle).toContain("/live.mpd");
    const [{ init, urls }] = await listed();
    expect(await get(init)).toBe("200 /v720.mp4");
    expect(await get(urls[0])).toMatch(/^200 \/v720-\d+.m4s$/);
    for (const path of [urls[0].replace(/\d+\.m4s/, "1.m4s"), "/dash/%"]) expect(await get(path)).toMatch(/^404/);
  });

  test("on demand fetches a listed segment that its cold start lacked, and refuses one above its ceiling", async ({
    onTestFinished,
  }) => {
    const blocks = await dashBlocks(onTestFinished);
    const ofTrack = (track) => blocks.filter(({ chunk }) => chunk.track === track);
    const reached = [];
    const demand = {
      ...TAKES_ALL,
      takes: (track) => track !== 1,
      isOverCeiling: (track) => track === 1,
      reachBack(track, segments) {
        reached.push([track, segments]);
        setTimeout(() => edge.playout.playEarlier(track, ofTrack(track).slice(0, 2)));
        return true;
      },
    };
    const edge = await edgeWith(onTestFinished, [...ofTrack(3), ...ofTrack(2).slice(2)], demand);
    const [high, low] = await edge.listed();
    expect(await edge.get(low.urls[0])).toBe(`200 ${ofTrack(2)[0].payload.toString().replace("/v360.mp4", "")}`);
    expect(reached).toEqual([[2, 2]]);
    expect(await edge.get(high.urls[0])).toMatch(/^503 .*too thin/);
  });

  test("on demand waits for a listed segment that is later than those of its cold start", async ({
    onTestFinished,
  }) => {
    const blocks = await dashBlocks(onTestFinished);
    const ofTrack = (track) => blocks.filter(({ chunk }) => chunk.track === track).slice(0, 3);
    const want = vi.fn();
    const demand = { ...TAKES_ALL, takes: (track) => track !== 1, want };
    const edge = await edgeWith(onTestFinished, [...ofTrack(3), ...ofTrack(2).slice(0, 2)], demand);
    const [, low] = await edge.listed();
    want.mockImplementation(() => queueMicrotask(() => edge.playout.play(ofTrack(2)[2], CONFIG)));
    expect(await edge.get(low.urls[2])).toMatch(/^200 \/v360-\d+.m4s$/);
  });
});
