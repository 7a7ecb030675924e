// Cloud egress to 24 sites that watch one HLS origin: through Halocast, and through an nginx cache at each site.
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { clip, send } from "../support/encoder.ts";
import { reservePort } from "../support/ports.ts";
import { LocalChannel } from "../support/local-channel.ts";
import { sum } from "../support/metrics.ts";
import { until } from "../support/until.ts";
import { AS_DEBIAN, startNginx } from "./rivals/nginx.ts";
import { atLeast, atMost, printRows } from "./targets.ts";
import { during, scoped, writtenBytes } from "./usage.ts";

const SITES = 24;
const PLAYERS_A_SITE = 2;
const BITRATE_BPS = 2e6;
const WARM_UP_MS = 30_000;
const MEASURE_MS = 60_000;

/** Reloads a playlist each second and fetches each new segment, until it is stopped. */
function play(url, counters, signal) {
  const seen = new Set();
  const reload = async () => {
    const names = (await (await fetch(url, { signal })).text()).match(/^[^#].*\.ts$/gm) ?? [];
    for (const name of names.slice(-2).filter((one) => !seen.has(one))) {
      seen.add(name);
      const { byteLength } = await (await fetch(new URL(name, url), { signal })).arrayBuffer();
      counters.bytes += byteLength;
    }
  };
  void (async () => {
    while (!signal.aborted) await Promise.all([reload().catch(() => undefined), sleep(1000)]);
  })();
}

/** As in nginx's guide to caching, with the lock that makes simultaneous misses one request. */
function cacheAt(site, origin) {
  const pass = `proxy_pass http://127.0.0.1:${origin}/; proxy_cache site${site}; proxy_cache_lock on;`;
  return {
    zone: `proxy_cache_path site${site} keys_zone=site${site}:1m use_temp_path=off;`,
    location: `location /${site}/ { ${pass} proxy_cache_valid 200 1m; }
      location = /${site}/live.m3u8 { ${pass.replace("/;", "/live.m3u8;")} proxy_cache_valid 200 1s; }`,
  };
}

await scoped(async (defer) => {
  const folder = mkdtempSync(join(tmpdir(), "halocast-"));
  defer(() => rmSync(folder, { recursive: true }));
  const hls = ["-f", "hls", "-hls_time", "2", "-hls_flags", "temp_file+delete_segments", join(folder, "live.m3u8")];
  defer(send(await clip({ kbps: 1750 }), ...hls).stop);
  await until("the first playlist", () => existsSync(join(folder, "live.m3u8")));
  const [forCaches, forSource, port] = [await reservePort(), await reservePort(), await reservePort()];
  const caches = Array.from({ length: SITES }, (_, site) => cacheAt(site, forCaches));
  const http = `${AS_DEBIAN} log_format sent $bytes_sent; ${caches.map(({ zone }) => zone).join("\n")}
    server { listen 127.0.0.1:${forCaches}; root ${folder}; access_log sent.log sent; }
    server { listen 127.0.0.1:${forSource}; root ${folder}; }
    server { listen 127.0.0.1:${port}; ${caches.map(({ location }) => location).join("\n")} }`;
  const nginx = await startNginx({ port, http }, defer);
  const channel = new LocalChannel({
    source: { url: `http://127.0.0.1:${forSource}/live.m3u8`, bitrate: BITRATE_BPS, upload: 3 * BITRATE_BPS },
    edge: { replicas: SITES, upload: 1.25 * BITRATE_BPS },
  });
  defer(() => channel.stop());

  const stopping = new AbortController();
  defer(() => stopping.abort());
  const [ours, theirs] = [{ bytes: 0 }, { bytes: 0 }];
  for (const [site, edge] of (await channel.edges()).entries()) {
    for (let player = 0; player < PLAYERS_A_SITE; player++) {
      play(`${edge.http}/live.m3u8`, ours, stopping.signal);
      play(`http://127.0.0.1:${port}/${site}/live.m3u8`, theirs, stopping.signal);
    }
  }
  await sleep(WARM_UP_MS);
  const cloud = [...channel.pods.values()].filter(({ role }) => role !== "edge");
  const span = await during(MEASURE_MS, async () => ({
    // All that the cloud's pods write, control included, less the copy that goes from the source to the store.
    ourEgress:
      sum(cloud.map(({ pid }) => writtenBytes(pid))) - (await channel.total("store", "halocast_received_bytes_total")),
    theirEgress: sum(readFileSync(join(nginx.folder, "sent.log"), "utf8").split("\n").map(Number)),
    ourPlayed: ours.bytes,
    theirPlayed: theirs.bytes,
  }));
  const copyBytes = span.theirPlayed / SITES / PLAYERS_A_SITE;
  console.log(`\nMeasured: cloud egress to ${SITES} sites, with Halocast and with an nginx cache at each`);
  printRows([
    ["Halocast, copies of the stream", span.ourEgress / copyBytes],
    ["  played, over that with caches", span.ourPlayed / span.theirPlayed, atLeast(0.95)],
    ["  angels", channel.status.angels, atMost(0)],
    ["caches, copies of the stream", span.theirEgress / copyBytes],
    ["ratio", span.ourEgress / span.theirEgress, atMost(0.1)],
  ]);
});
