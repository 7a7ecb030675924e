// The viewer's page in Chromium: how soon it shows a picture, and how long the picture stands when its edge fails.
import { setTimeout as sleep } from "node:timers/promises";
import { launch } from "../support/browser.ts";
import { Encoder } from "../support/encoder.ts";
import { LocalChannel } from "../support/local-channel.ts";
import { reservePort } from "../support/ports.ts";
import { openViewer, portalOf } from "../support/viewer-page.ts";
import { atMost, printRows } from "./targets.ts";

const OPENINGS = 5;
/** How long the picture is watched after a fault. A player of whole segments has this much in its buffer. */
const WATCH_MS = 6000;

/** Each opening has a new profile, so nothing is in its cache. */
async function firstPictureMs(browser, url) {
  const viewer = await openViewer(browser, url);
  await sleep(1500);
  await viewer.playsOn(0);
  const { firstAtMs } = await viewer.seen();
  const bytes = await viewer.frame.evaluate(
    `performance.getEntries().filter(({ name }) => /(\\/|\\.js|\\.css)$/.test(name)).reduce((sum, one) => sum + one.transferSize, 0)`,
  );
  await viewer.page.close();
  return { firstAtMs, bytes };
}

async function measure(lowLatency) {
  const port = await reservePort();
  const source = { url: `udp://127.0.0.1:${port}`, bitrate: "1M", upload: "5M" };
  const channel = new LocalChannel({ source, edge: { replicas: 1 }, playout: { lowLatency }, portal: {} });
  const browser = await launch();
  let encoder;
  try {
    const [edge] = await channel.edges();
    const portal = await portalOf(channel);
    encoder = await Encoder.start({ port });
    await sleep(7000);
    const openings = [];
    while (openings.length < OPENINGS) openings.push(await firstPictureMs(browser, portal.http));
    const times = openings.map(({ firstAtMs }) => firstAtMs).sort((a, b) => a - b);

    const viewer = await openViewer(browser, portal.http);
    const stood = {};
    for (const signal of ["SIGSTOP", "SIGKILL"]) {
      await viewer.playsFrom(edge.http);
      stood[`before ${signal}`] = await viewer.takeLongestMs();
      process.kill(edge.pid, signal);
      await Promise.all([viewer.playsFrom(portal.http), sleep(WATCH_MS)]);
      await viewer.playsOn();
      stood[signal] = await viewer.takeLongestMs();
      if (signal === "SIGSTOP") process.kill(edge.pid, "SIGCONT");
    }
    return [
      ["the page's files, kB", openings[0].bytes / 1000],
      ["first picture, median, ms", times[OPENINGS >> 1], atMost(1500)],
      ["at worst, ms", times.at(-1)],
      ["stand when the edge hangs, ms", stood.SIGSTOP, atMost(2000)],
      ["on the return to it, ms", stood["before SIGKILL"], atMost(2000)],
      ["when the edge dies, ms", stood.SIGKILL, atMost(2000)],
      ["restarts of the player", (await viewer.seen()).restarts, atMost(0)],
    ];
  } finally {
    await Promise.all([channel.stop(), encoder?.stop(), browser.close()]);
  }
}

for (const lowLatency of [true, false]) {
  console.log(`\nMeasured: the viewer's page, with ${lowLatency ? "low-latency parts" : "whole segments"}`);
  printRows(await measure(lowLatency));
}
