// An edge of a channel that is delivered on demand, as its players see it.
import { expect, onTestFinished, test } from "vitest";
import { HURRY_MS } from "../../sidecar/media/on-demand/cold-start.ts";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { serveLadder } from "../support/encoded-ladder.ts";
import { LIGHT_STREAM } from "../support/encoder.ts";
import { encode, expectExact, runChannel, udpChannel, watch } from "../support/fixtures.ts";
import { scrape } from "../support/metrics.ts";
import { bytesAt, firstFrame } from "../support/playback.ts";
import { need } from "../support/tools.ts";
import { until } from "../support/until.ts";

const ON_DEMAND = { replicas: 1, delivery: "OnDemand", linger: "1s" };

const textAt = async (url) => (await fetch(url)).text();
const received = async ({ http }) => (await scrape(http)).sum("halocast_received_bytes_total");
const segmentsIn = (playlist) => playlist.match(/^segments\/.*/gm) ?? [];
const numberOf = (name) => Number(/(\d+)\.ts$/.exec(name)[1]);

/** Lets the store receive some more of the stream, which shows that the edge could have too. */
async function letPass(channel, bytes) {
  const [store] = channel.role("store");
  const before = await received(store);
  await until("the stream to go on", async () => (await received(store)) > before + bytes);
}

function untilIdle(channel, edge) {
  return until("the edge to take nothing", async () => {
    const before = await received(edge);
    await letPass(channel, 60_000);
    return (await received(edge)) === before;
  });
}

test("an edge takes a single stream only for its players, and starts each from what came before", async (context) => {
  need(context, "ffmpeg", "ffprobe");
  const { channel, port, edges } = await udpChannel({ edge: ON_DEMAND, playout: { targetDuration: "1s" } });
  const [edge] = edges;
  const encoder = await encode({ port, ...LIGHT_STREAM });
  await until("an edge that could play", async () => (await fetch(`${edge.http}/streamz`)).ok);
  for (const path of ["readyz", "streamz", "metrics", "stats", ""])
    expect((await fetch(`${edge.http}/${path}`)).status).toBe(200);
  expect((await fetch(`${edge.http}/live.ts`, { method: "HEAD" })).status).toBe(200);
  await letPass(channel, 4 * encoder.bytesPerSecond);
  expect(await received(edge)).toBe(0);

  const viewers = watch(edges);
  await expectExact(viewers, encoder, 1);
  expect(await firstFrame(viewers[0].bytes)).toMatchObject({ isKey: true, startsOnTables: true });
  viewers[0].close();
  await untilIdle(channel, edge);

  // The first segment had been sent before the playlist was asked for. A start that is out of time makes do with the
  // segment that had begun then, if that has ended meanwhile.
  const firstListed = async () => {
    const [asked, askedAtMs] = [encoder.sent, performance.now()];
    const names = segmentsIn(await textAt(`${edge.http}/live.m3u8`));
    const wasOutOfTime = performance.now() - askedAtMs > HURRY_MS;
    const first = await bytesAt(`${edge.http}/${names[0]}`);
    expect(await firstFrame(first)).toMatchObject({ isKey: true, startsOnTables: true });
    expect(asked.includes(first.subarray(3 * 188, wasOutOfTime ? 4 * 188 : undefined))).toBe(true);
    return names.map(numberOf);
  };
  const before = await firstListed();
  await untilIdle(channel, edge);
  process.kill(channel.role("store")[0].pid, "SIGKILL");
  expect((await firstListed())[0]).toBeGreaterThan(before.at(-1));
});

test("an edge takes only the renditions that are played, and a cold one has the origin's bytes", async (context) => {
  need(context, "ffmpeg");
  const origin = await Origin.start(onTestFinished);
  const segments = await serveLadder(origin);
  const channel = runChannel({
    source: { url: origin.url("/main.m3u8"), bitrate: "3M", upload: "12M" },
    edge: ON_DEMAND,
  });
  const [edge] = await channel.edges();
  await letPass(channel, 1_200_000);
  expect((await textAt(`${edge.http}/live.m3u8`)).match(/^live-\d\.m3u8$/gm)).toHaveLength(3);
  expect((await fetch(`${edge.http}/live-9.m3u8`)).status).toBe(404);
  await letPass(channel, 300_000);
  expect(await received(edge)).toBe(0);

  const listed = segmentsIn(await textAt(`${edge.http}/live-3.m3u8`));
  expect(listed.length).toBeGreaterThanOrEqual(2);
  const files = await Promise.all(listed.map((name) => bytesAt(`${edge.http}/${name}`)));
  const from = segments[2].findIndex((bytes) => bytes.equals(files[0]));
  expect(Buffer.concat(files).equals(Buffer.concat(segments[2].slice(from, from + files.length)))).toBe(true);
  await letPass(channel, 300_000);
  // That is less than two segments of the best variant.
  expect(await received(edge)).toBeLessThan(2 * segments[0][1].length);
});
