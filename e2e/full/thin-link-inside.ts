// Runs in a network namespace with no way out. One edge plays a ladder to hls.js and to a viewer of /live.ts, while `tc`
// narrows the edge's link from the cloud and then widens it again. It prints what the viewers saw.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { launch } from "../support/browser.ts";
import { serveLadder, VARIANTS } from "../support/encoded-ladder.ts";
import { playInHlsJs } from "../support/hls-js.ts";
import { scrape } from "../support/metrics.ts";
import { shell } from "../support/namespaces.ts";
import { ShapedLab } from "../support/shaped-lab.ts";
import { until } from "../support/until.ts";
import { Viewer } from "../support/viewer.ts";

const { linkBps, thinSeconds } = JSON.parse(process.argv[2]);

const folder = mkdtempSync(join(tmpdir(), "halocast-"));
const cleanUps = [() => rmSync(folder, { recursive: true })];
const lab = await ShapedLab.openEmpty();
cleanUps.push(() => lab.close());
try {
  const origin = await Origin.start((stop) => cleanUps.push(stop));
  const segments = await serveLadder(origin, { seconds: 2, folder });
  const settings = {
    latencyMs: 4000,
    nominalBitrateBps: 3e6,
    uploadBps: { source: 12e6 },
    onDemand: { lingerMs: 1000, mayLend: false },
  };
  await lab.startCloud(origin.url("/main.m3u8"), settings, ["store"]);
  const { http, cable, pod: edge } = await lab.addEdge();
  await lab.untilReady();
  // An idle edge refuses players until it hears that the source has input, and hls.js does not ask again.
  await until("an edge that could play", async () => (await fetch(`${http}/streamz`)).ok);

  const browser = await launch();
  cleanUps.push(() => browser.close());
  const player = await playInHlsJs(await browser.newPage(), `${http}/live.m3u8`, { errorPenaltyExpireMs: 30_000 });
  const explain = async () => `${edge.log.slice(-3000)}${JSON.stringify(await player.seen())}`;
  /** The heights whose whole segments the viewer of /live.ts has got since an offset. */
  const streamed = (from) => {
    const bytes = viewer.bytes.subarray(from);
    const probeOf = (segment) => segment.subarray(0, 20 * 188);
    return VARIANTS.filter((_, at) =>
      segments[at].some((one) => bytes.includes(probeOf(one)) && bytes.includes(one)),
    ).map(({ height }) => height);
  };
  const lost = async () => (await scrape(http)).sum("halocast_blocks_total", { outcome: "lost" });
  const ceiling = async () => 8 * (await scrape(http)).sum("halocast_variant_ceiling_bytes_per_second");
  const best = VARIANTS[0].height;
  await until("the best variant", async () => (await player.seen()).height === best, { explain });
  const viewer = new Viewer(http);
  cleanUps.push(() => viewer.close());
  await viewer.receive(segments[0][1].length);

  // The cloud's end of the cable is what sends to the edge.
  await shell(`tc qdisc add dev ${cable} root tbf rate ${linkBps}bit burst 3200 latency 100ms`);
  const narrowedAtMs = performance.now();
  await until("a step down", ceiling, { explain });
  const stepDownMs = performance.now() - narrowedAtMs;
  await until("a lower picture", async () => (await player.seen()).height < best, { explain });
  await sleep(4000);
  const [before, lostBefore, offset] = [await player.seen(), await lost(), viewer.size];
  await sleep(1000 * thinSeconds);
  const after = await player.seen();
  const thin = {
    ceilingBps: await ceiling(),
    lost: (await lost()) - lostBefore,
    stalls: after.stalls - before.stalls,
    playedSeconds: after.seconds - before.seconds,
    heights: after.heights.slice(before.heights.length - 1),
    streamed: streamed(offset),
  };

  await shell(`tc qdisc delete dev ${cable} root`);
  await until("the best variant again", async () => (await player.seen()).height === best, {
    explain,
    limitMs: 70_000,
  });
  await until("the best variant in /live.ts", () => streamed(offset).includes(best), { explain, everyMs: 500 });
  const end = await player.seen();
  const wide = { ceilingBps: await ceiling(), stalls: end.stalls - after.stalls, streamed: streamed(offset) };
  console.log(
    JSON.stringify({
      stepDownMs,
      stallsOnTheWayDown: before.stalls,
      lostOnTheWayDown: lostBefore,
      thin,
      wide,
      log: await explain(),
    }),
  );
} finally {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
}
