import { expect, test } from "vitest";
import { LIGHT_STREAM } from "../support/encoder.ts";
import { encode, expectExact, liveChannel, udpChannel } from "../support/fixtures.ts";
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
