// ffmpeg's DASH muxer is the origin, and Shaka Player and ffmpeg are the viewers.
import { expect, test } from "vitest";
import { dashChannel, dashOrigin, expectOriginsBytes, playInShaka } from "../support/live-dash.ts";
import { growth } from "../support/metrics.ts";
import { attempt, need } from "../support/tools.ts";
import { until } from "../support/until.ts";

test("a timeline is served with the origin's bytes, to Shaka Player as DASH and to ffmpeg as HLS", async (context) => {
  need(context, "ffmpeg", "chromium");
  const { origin, url, files } = await dashOrigin(["-media_seg_name", "$RepresentationID$-$Time$.m4s"]);
  const { channel, http, listed } = await dashChannel(url);
  await until("three segments", async () => (await listed())[0]?.urls.length >= 3);
  const representations = await listed();
  expect(representations.map(({ id }) => id)).toEqual(["0", "1", "2"]);
  await expectOriginsBytes(representations, files);

  const shaka = await playInShaka(origin, `${http}/live.mpd`);
  await shaka.playsOn(50);
  await channel.until("a viewer", () => channel.status.viewers >= 1);
  expect(await shaka.seen()).toEqual({ errors: [], waits: 0 });
  const args = `-v error -i ${http}/live.m3u8 -map 0:v:0 -map 0:a:0 -t 1 -f framemd5 -`;
  const { stdout, stderr } = await attempt("ffmpeg", args.split(" "));
  expect([stdout.match(/^0,/gm)?.length >= 24, /^1,/m.test(stdout), stderr]).toEqual([true, true, ""]);
});

test("on demand, an edge lists every representation, takes only those played, and Shaka Player switches without a stall", async (context) => {
  need(context, "ffmpeg", "chromium");
  const { origin, url, files } = await dashOrigin();
  const { http, listed } = await dashChannel(url, { edge: { delivery: "OnDemand", linger: "1s" } });
  await until("six segments", async () => (await listed())[0]?.urls.length >= 6);
  // No player has asked for the picture, so each of these comes from the store.
  const cold = await listed();
  expect(cold.map(({ id }) => id)).toEqual(["0", "1", "2"]);
  await expectOriginsBytes([cold[0]], files);

  const shaka = await playInShaka(origin, `${http}/live.mpd`, {
    abr: { enabled: false, defaultBandwidthEstimate: 1 },
    restrictions: { maxHeight: 90 },
  });
  await shaka.playsOn(100);
  const receivedPerFrame = async () => {
    const before = await shaka.frames();
    const grown = await growth([{ http }], () => shaka.playsOn(50));
    return grown.sum("halocast_received_bytes_total") / ((await shaka.frames()) - before);
  };
  // The best picture alone has 300 kbit/s, which is 1500 bytes a frame.
  expect(await receivedPerFrame()).toBeLessThan(1500);
  await shaka.switchTo(180);
  await shaka.playsOn(25);
  expect(await shaka.seen()).toEqual({ errors: [], waits: 0 });
});
