// From the encoder to the screen of hls.js, over HTTP/2, through Halocast and through MediaMTX at the same time. Each
// frame shows its own number, since MediaMTX does not keep the encoder's timestamps.
import { setTimeout as sleep } from "node:timers/promises";
import { launch } from "../support/browser.ts";
import { NUMBERS } from "../support/encoder.ts";
import { framesOf, quantile } from "./delays.ts";
import { SHORT_PARTS, startLowLatencyServers } from "./low-latency-servers.ts";
import { atMost, printRows, under } from "./targets.ts";
import { scoped } from "./usage.ts";

/** The time in which hls.js makes up for its start. */
const SETTLE_MS = 20_000;
const MEASURE_MS = 25_000;

/**
 * hls.js on a page that notes five times a second which frame is on the screen. The page plays faster until it is at the
 * playlist's hold-back. Left alone, hls.js would stay behind by the time that its start and its stalls took.
 */
async function startPlayer(browser, home, url) {
  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  await page.goto(`${home}/healthz`);
  await page.addScriptTag({ url: "hls.min.js" });
  await page.evaluate(`{
    const video = document.body.appendChild(Object.assign(document.createElement("video"), { muted: true, autoplay: true }));
    const canvas = new OffscreenCanvas(${NUMBERS.bits * NUMBERS.pixels}, 1).getContext("2d", { willReadFrequently: true });
    const hls = new Hls({ liveSyncOnStallIncrease: 0 });
    window.seen = { frames: [], stalls: [], holdBack: 0 };
    hls.on(Hls.Events.LEVEL_LOADED, (_event, { details }) => (seen.holdBack = details.partHoldBack));
    video.onwaiting = () => video.played.length > 0 && !video.seeking && seen.stalls.push(Date.now());
    hls.loadSource("${url}");
    hls.attachMedia(video);
    setInterval(() => {
      if (video.currentTime === 0) return;
      video.playbackRate = hls.latency > hls.targetLatency + 0.05 ? 1.2 : 1;
      const atMs = Date.now();
      canvas.drawImage(video, 0, -${NUMBERS.pixels / 2});
      const { data } = canvas.getImageData(0, 0, canvas.canvas.width, 1);
      let number = 0;
      for (let bit = 0; bit < ${NUMBERS.bits}; bit++) number |= (data[4 * ${NUMBERS.pixels} * (bit + 0.5)] >> 7) << bit;
      seen.frames.push({ atMs, number });
    }, 200);
  }`);
  return () => page.evaluate("seen");
}

await scoped(async (defer) => {
  const { usual, short, rival, encoder } = await startLowLatencyServers(defer);
  const browser = await launch();
  defer(() => browser.close());
  await sleep(4000);
  const players = [];
  for (const { url } of [rival, usual, short]) players.push(await startPlayer(browser, usual.edge.https, url));
  const fromMs = Date.now() + SETTLE_MS;
  await sleep(SETTLE_MS + MEASURE_MS);

  const seen = await Promise.all(players.map((read) => read()));
  const sent = framesOf(encoder, encoder.sent).sort((a, b) => a.seconds - b.seconds);
  const delayOf = ({ atMs, number }) =>
    (atMs - sent.findLast((frame, index) => index % NUMBERS.frames === number && frame.atMs <= atMs).atMs) / 1000;
  const [theirs, ...ours] = seen.map(({ frames, stalls, holdBack }) => {
    const delays = Float64Array.from(
      frames.filter(({ atMs }) => atMs >= fromMs),
      delayOf,
    ).sort();
    const median = quantile(delays, 0.5);
    const rows = [
      ["the playlist's hold-back, s", holdBack],
      // A stall shows that the machine was too busy for the delays to mean anything.
      ["stalls", stalls.filter((atMs) => atMs >= fromMs).length, atMost(0)],
      ["behind the encoder, s", median],
      ["  95th percentile", quantile(delays, 0.95)],
    ];
    return { median, rows };
  });
  console.log("\nMeasured: the delay through MediaMTX");
  printRows(theirs.rows);
  console.log("\nMeasured: the delay through Halocast, with its usual parts");
  printRows([...ours[0].rows, ["ratio", ours[0].median / theirs.median]]);
  console.log(`\nMeasured: the delay through Halocast, with parts of ${SHORT_PARTS}`);
  printRows([...ours[1].rows, ["ratio", ours[1].median / theirs.median, under(1)]]);
});
