// ffmpeg's DASH muxer is the origin, and Shaka Player is the viewer.
import { expect, test } from "vitest";
import { dashChannel, dashOrigin, expectOriginsBytes, playInShaka } from "../support/live-dash.ts";
import { growth } from "../support/metrics.ts";
import { need } from "../support/tools.ts";
import { until } from "../support/until.ts";

test("on demand, an edge lists every representation, takes only those played, and Shaka Player switches without a stall", async (context) => {
  need(context, "ffmpeg", "chromium");
  const { origin, url, files } = await dashOrigin(["-media_seg_name", "$RepresentationID$-$Time$.m4s"]);
  const { http, listed } = await dashChannel(url, { edge: { delivery: "OnDemand", linger: "1s" } });
  await until("six segments", async () => (await listed()).some(({ urls }) => urls.length >= 6));
  // No player has asked for the picture, so each of these comes from the store.
  const cold = await listed();
  expect(cold.map(({ id }) => id)).toEqual(["0", "1", "2"]);
  await expectOriginsBytes([cold[0]], files);

  const shaka = await playInShaka(origin, `${http}/live.mpd`, {
    abr: { enabled: false, restrictions: { maxHeight: 90 } },
  });
  await shaka.playsOn(100);
  const receivedPerFrame = async () => {
    const before = await shaka.frames();
    const grown = await growth([{ http }], () => shaka.playsOn(50));
    return grown("halocast_received_bytes_total")[0] / ((await shaka.frames()) - before);
  };
  // The best picture alone has 300 kbit/s, which is 1500 bytes a frame.
  expect(await receivedPerFrame()).toBeLessThan(1500);
  await shaka.switchTo(180);
  await shaka.playsOn(25);
  expect(await shaka.seen()).toEqual({ errors: [], waits: [] });
});
