// From a udp: input through 24 edges on loopback: to each /live.ts, and to the screen of hls.js.
import { setTimeout as sleep } from "node:timers/promises";
import { launch } from "../support/browser.ts";
import { Encoder } from "../support/encoder.ts";
import { reservePort } from "../support/ports.ts";
import { LocalChannel } from "../support/local-channel.ts";
import { compare } from "../support/compare.ts";
import { Viewer } from "../support/viewer.ts";
import { framesOf, quantile, timeOf } from "./delays.ts";
import { atLeast, atMost, printRows } from "./targets.ts";

const EDGES = 24;
const BITRATE_BPS = 2e6;
const WARM_UP_MS = 30_000;
const MEASURE_MS = 60_000;

/** The delay of each packet that left the encoder after `fromMs`. One that never came counts as endless. */
function packetDelays(viewer, encoder, sent, [fromMs, toMs]) {
  const start = sent.indexOf(viewer.bytes.subarray(0, 188 * 20));
  const delays = [];
  for (let offset = start + 187; offset < sent.length; offset += 188) {
    const sentAtMs = timeOf(encoder.arrivals, offset);
    if (sentAtMs < fromMs || sentAtMs > toMs) continue;
    delays.push(offset - start < viewer.size ? timeOf(viewer.arrivals, offset - start) - sentAtMs : Infinity);
  }
  return delays;
}

/** hls.js on a page that notes twice a second which timestamp is on the screen. */
async function startPlayer(browser, http, config) {
  const page = await browser.newPage();
  await page.goto(`${http}/healthz`);
  await page.addScriptTag({ url: "hls.min.js" });
  await page.evaluate(`{
    const video = document.body.appendChild(Object.assign(document.createElement("video"), { muted: true, autoplay: true }));
    const hls = new Hls(${JSON.stringify(config)});
    let zero;
    window.shown = [];
    hls.on(Hls.Events.INIT_PTS_FOUND, (_event, { initPTS, timescale }) => (zero ??= initPTS / timescale));
    hls.loadSource("live.m3u8");
    hls.attachMedia(video);
    setInterval(() => video.currentTime > 0 && shown.push({ atMs: Date.now(), seconds: zero + video.currentTime }), 500);
  }`);
  return () => page.evaluate("shown");
}

async function measure(topology) {
  const port = await reservePort();
  const channel = new LocalChannel({
    source: { url: `udp://127.0.0.1:${port}`, bitrate: BITRATE_BPS, upload: 3 * BITRATE_BPS },
    qos: { latency: "2s" },
    overlay: { topology },
    edge: { replicas: EDGES, upload: 1.25 * BITRATE_BPS },
  });
  const browser = await launch();
  let encoder;
  try {
    const edges = await channel.edges();
    encoder = await Encoder.start({ port, kbps: 1750, muxer: ["-muxrate", String(BITRATE_BPS)] });
    await sleep(WARM_UP_MS - 15_000);
    const shownCatchingUp = await startPlayer(browser, edges.at(-2).http, { maxLiveSyncPlaybackRate: 1.1 });
    await sleep(5000);
    // As it comes, hls.js stays behind by as long as it took to start, so nothing else starts on these cores meanwhile.
    const shown = await startPlayer(browser, edges.at(-1).http, {});
    await sleep(5000);
    const viewers = edges.map(({ http }) => new Viewer(http));
    await sleep(5000);
    const span = [Date.now(), Date.now() + MEASURE_MS];
    await sleep(MEASURE_MS + 2000);

    const samples = [await shown(), await shownCatchingUp()];
    const { sent } = encoder;
    const frames = framesOf(encoder, sent);
    const sentAtMs = (seconds) => frames.find((frame) => Math.abs(frame.seconds - seconds) <= 0.021).atMs;
    const [behind, catchingUp] = samples.map((all) =>
      Float64Array.from(
        all.filter(({ atMs }) => atMs >= span[0]),
        ({ atMs, seconds }) => (atMs - sentAtMs(seconds)) / 1000,
      ).sort(),
    );
    const delays = Float64Array.from(viewers.flatMap((viewer) => packetDelays(viewer, encoder, sent, span))).sort();
    return [
      [
        "viewers with exact bytes",
        viewers.filter((one) => compare(one.bytes, sent) === "exact").length,
        atLeast(EDGES),
      ],
      ["bytes at /live.ts in 250 ms, %", (100 * delays.filter((ms) => ms <= 250).length) / delays.length, atLeast(99)],
      ["their median delay, ms", quantile(delays, 0.5)],
      ["their 99th percentile, ms", quantile(delays, 0.99)],
      ["hls.js behind the encoder, s", quantile(behind, 0.5)],
      ["at worst, s", behind.at(-1), atMost(3)],
      ["as the edge's page sets it up, s", quantile(catchingUp, 0.5)],
    ];
  } finally {
    await Promise.all([channel.stop(), encoder?.stop(), browser.close()]);
  }
}

for (const topology of ["MultiTree", "Hypercube"]) {
  console.log(`\nMeasured: the delay through ${EDGES} edges in a ${topology}`);
  printRows(await measure(topology));
}
