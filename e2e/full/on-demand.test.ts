import { expect, onTestFinished, test } from "vitest";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { openPage } from "../support/browser.ts";
import { serveLadder, VARIANTS } from "../support/encoded-ladder.ts";
import { LIGHT_STREAM } from "../support/encoder.ts";
import { encode, expectExact, liveChannel, runChannel, udpChannel } from "../support/fixtures.ts";
import { playInHlsJs } from "../support/hls-js.ts";
import { scrape } from "../support/metrics.ts";
import { bytesAt } from "../support/playback.ts";
import { need } from "../support/tools.ts";
import { until } from "../support/until.ts";

test("a viewer who wakes an edge can rewind through the time for which it was idle", async (context) => {
  need(context, "ffmpeg");
  const edge = { replicas: 1, delivery: "OnDemand", linger: "1s" };
  const { channel, port, edges } = await udpChannel({ edge, playout: { rewind: "2m", targetDuration: "1s" } });
  const [{ http }] = edges;
  const encoder = await encode({ port, ...LIGHT_STREAM });
  const untilStored = (seconds) =>
    until("the store's window", async () => (await channel.total("store", "halocast_rewind_window_seconds")) > seconds);
  await untilStored(20);
  expect((await scrape(http)).sum("halocast_received_bytes_total")).toBe(0);

  for (const seconds of [20, 35]) {
    await untilStored(seconds);
    const playlist = await (await fetch(`${http}/live.m3u8`)).text();
    const names = playlist.match(/^segments\/.*/gm);
    expect(playlist).not.toContain("#EXT-X-GAP");
    expect(names.length).toBeGreaterThanOrEqual(seconds - 1);
    expect(encoder.sent.includes((await bytesAt(`${http}/${names.at(-8)}`)).subarray(3 * 188))).toBe(true);
  }
});

test("an edit of the delivery leaves a viewer's bytes exact, and idles only the edge that has none", async (context) => {
  need(context, "ffmpeg");
  const { channel, encoder, viewers } = await liveChannel({ edge: { replicas: 2 } }, LIGHT_STREAM);
  viewers.pop().close();
  channel.edit({ edge: { delivery: "OnDemand" } });
  await channel.until("one idle edge", () => channel.status.demand?.idle === 1);
  await expectExact(viewers, encoder);
  channel.edit({ edge: { delivery: "Always" } });
  await channel.until("no idle edge", () => !channel.status.demand);
  await expectExact(viewers, encoder);
});

test("hls.js climbs through cold renditions with no stall and no step back", async (context) => {
  need(context, "ffmpeg", "chromium");
  const origin = await Origin.start(onTestFinished);
  await serveLadder(origin, { seconds: 2 });
  const source = { url: origin.url("/main.m3u8"), bitrate: "3M", upload: "12M" };
  const channel = runChannel({ source, edge: { replicas: 1, delivery: "OnDemand", linger: "1s" } });
  const [edge] = await channel.edges();
  await channel.until(
    "four segments",
    async () => (await channel.total("store", "halocast_received_bytes_total")) > 2.6e6,
  );

  // Chromium lets no blank page call loopback, and this one wakes nothing.
  const { page, errors } = await openPage(`${edge.http}/readyz`);
  const player = await playInHlsJs(page, `${edge.http}/live.m3u8`, { startLevel: 0 });
  const explain = async () => JSON.stringify([await player.seen(), errors]);
  const playsAt = async (height) => {
    await until(`${height} lines`, async () => (await player.seen()).height === height, { explain });
    const { seconds } = await player.seen();
    await until("the player to go on", async () => (await player.seen()).seconds > seconds + 2);
  };
  await playsAt(VARIANTS[0].height);
  const { levels } = await player.seen();
  expect(levels).toEqual([...new Set(levels)].sort());
  await player.choose(1);
  await playsAt(VARIANTS[1].height);
  expect(await player.seen()).toMatchObject({ stalls: 0, errors: [] });
});
