// A ladder that is delivered on demand, on real processes. Each segment's bytes say which rendition and number it has.
import { expect, onTestFinished, test } from "vitest";
import { Origin, sliding } from "../../sidecar/media/testing/origin.ts";
import { runChannel } from "../support/fixtures.ts";
import { scrape } from "../support/metrics.ts";
import { bytesAt, follow } from "../support/playback.ts";
import { settledSources } from "../support/source-faults.ts";

const SIZES = { high: 60_000, low: 15_000 };
const LADDER = `#EXTM3U
#EXT-X-STREAM-INF:BANDWIDTH=500000
high.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=130000
low.m3u8
`;
const segmentOf = (name, number) => Buffer.alloc(SIZES[name], `${name} ${number};`);

async function startLadder() {
  const origin = await Origin.start(onTestFinished);
  const playlists = Object.keys(SIZES).map((name) => [
    `/${name}.m3u8`,
    sliding((number) => `${name}-${number}.aac`, { seconds: 1, size: 10 }),
  ]);
  const files = new Map([["/main.m3u8", LADDER], ...playlists]);
  origin.files.get = (path) => {
    if (path === origin.missing) return undefined;
    const [, name, number] = /^\/(high|low)-(\d+)\.aac$/.exec(path) ?? [];
    return name ? segmentOf(name, number) : files.get(path);
  };
  return origin;
}

/** Plays one rendition at an edge. The result waits for more segments, and returns the origin's numbers of all so far. */
function play(channel, { http }, track, name) {
  const listed = follow(`${http}/live-${track}.m3u8`, onTestFinished);
  const numbers = [];
  return async (more) => {
    const wanted = numbers.length + more;
    await channel.until(`${more} segments of ${name}`, async () => {
      for (const { uri } of listed().slice(numbers.length)) {
        const bytes = await bytesAt(`${http}/${uri}`);
        const number = Number(/\d+/.exec(bytes.subarray(0, 20)));
        numbers.push(bytes.equals(segmentOf(name, number)) ? number : NaN);
      }
      return numbers.length >= wanted;
    });
    return numbers.map((number) => number - numbers[0]);
  };
}

test("an edge receives only the rendition that it watches, exactly, also through a takeover", async () => {
  const origin = await startLadder();
  const source = { url: origin.url("/main.m3u8"), replicas: 2, bitrate: "700k" };
  const channel = runChannel({ source, edge: { replicas: 3, delivery: "OnDemand" }, scaling: { period: "1s" } });
  const edges = await channel.edges();
  const { active, standby } = await settledSources(channel);
  const players = [play(channel, edges[0], 1, "high"), play(channel, edges[1], 2, "low")];
  const playAll = (more) => Promise.all(players.map((playOn) => playOn(more)));
  await playAll(4);
  process.kill(active.pid, "SIGKILL");
  await Promise.all([playAll(6), channel.until("the takeover", () => channel.status.source?.active === standby.name)]);
  const played = await playAll(1);
  for (const numbers of played) expect(numbers).toEqual([...numbers.keys()]);

  const metrics = await Promise.all(edges.map(({ http }) => scrape(http)));
  const [high, low, idle] = metrics.map((of) => of.sum("halocast_received_bytes_total"));
  // An edge also has the segment that is arriving, and a few that it fetched before its first playlist.
  expect(high / SIZES.high / played[0].length).toBeGreaterThanOrEqual(1);
  expect(low / SIZES.low / played[1].length).toBeLessThan(1.7);
  expect(idle).toBe(0);
  expect(metrics.map((of) => of.sum("halocast_blocks_total", { outcome: "lost" }))).toEqual([0, 0, 0]);
  expect(channel.status.edges).toBe(3);
});

test("an edge whose viewer asks for a rendition that the origin has lost says so, and serves the others", async () => {
  const origin = await startLadder();
  const source = { url: origin.url("/main.m3u8"), bitrate: "700k" };
  const channel = runChannel({ source, edge: { replicas: 1, delivery: "OnDemand" }, scaling: { period: "1s" } });
  const [edge] = await channel.edges();
  const statusOf = async (path) => (await fetch(`${edge.http}/${path}`)).status;
  const probeSays = (status) => async () => (await statusOf("live-2.m3u8"), (await statusOf("streamz")) === status);
  await channel.until("the ladder", async () => (await statusOf("live.m3u8")) === 200);
  await channel.until("the rendition", async () => (await statusOf("live-2.m3u8")) === 200);

  origin.missing = "/low.m3u8";
  await channel.until("the probe to fail", probeSays(503));
  expect(await (await fetch(`${edge.http}/streamz`)).text()).toMatch(/^no_input/);
  expect([await statusOf("live.m3u8"), await statusOf("live-1.m3u8")]).toEqual([200, 200]);
  await channel.until("the condition", () => channel.condition("InputDegraded")?.status === "True");

  origin.missing = undefined;
  await channel.until("the probe to pass", probeSays(200));
});
