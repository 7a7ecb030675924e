import { spawn } from "node:child_process";
import { mkdirSync } from "node:fs";
import { Agent, get } from "node:http";
import { connect } from "node:http2";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { openPage } from "../support/browser.ts";
import { TestAuthority } from "../support/certificates.ts";
import { OUTPUT } from "../support/encoder.ts";
import { runChannel, watch } from "../support/fixtures.ts";
import { CLI } from "../support/local-channel.ts";
import { scrape } from "../support/metrics.ts";
import { attempt, need, output } from "../support/tools.ts";

const LEEDS = { "x-forwarded-for": "10.20.0.5" };

const overHttp1 = (base, options) => (path) =>
  new Promise((resolve, reject) =>
    get(`${base}/${path}`, options, (body) => resolve(buffer(body))).on("error", reject),
  );

function overHttp2(base, ca) {
  const session = connect(base, { ca }).on("error", () => undefined);
  onTestFinished(() => session.destroy());
  return (path) => buffer(session.request({ ":path": `/${path}` }));
}

/** Takes each file that the pattern finds in the playlist once, beginning with the newest, until the test ends. */
function play(fetchPath, pattern = /^segments\/.*/gm) {
  const player = { bytes: 0, isOver: false };
  onTestFinished(() => void (player.isOver = true));
  const take = async (path) => {
    const body = await fetchPath(path);
    player.bytes += body.length;
    return body;
  };
  void (async () => {
    for (let last; !player.isOver; await sleep(500)) {
      const names = String(await take("live-0.m3u8")).match(pattern) ?? [];
      for (const name of names.slice(last ? names.indexOf(last) + 1 : -1)) await take((last = name));
    }
  })().catch(() => undefined);
  return player;
}

test("players of every kind are counted once each, pages' reports are summed, and the report shows it all", async (context) => {
  need(context, "ffmpeg", "chromium", "promtool");
  const authority = await TestAuthority.create();
  const portalSpec = {
    replicas: 2,
    trustedProxies: ["127.0.0.1"],
    sites: [{ zone: "leeds", networks: ["10.20.0.0/16"] }],
    fallbackUrl: "https://cdn.invalid/live.m3u8",
  };
  const spec = { source: { url: "sample:" }, playout: { tls: { secretName: "tls" } }, portal: portalSpec };
  const { cert, key } = await authority.issue();
  const channel = runChannel(spec, undefined, undefined, { tls: { "tls.crt": cert, "tls.key": key } });
  const [edge] = await channel.edges();
  const portals = await channel.until("two portals", () => channel.role("portal")[1] && channel.role("portal"));
  await channel.until("a count of nobody", () => channel.status.viewers === 0);

  const pooled = overHttp1(edge.http, { agent: new Agent({ keepAlive: true, maxSockets: 2 }) });
  for (let count = 0; count < 20; count++) play(pooled);
  for (let count = 0; count < 3; count++) play(overHttp1(edge.http, { agent: false }));
  for (let count = 0; count < 2; count++) play(overHttp2(edge.https, authority.root), /(?<=-PART:.*URI=")[^"]+/g);
  play(pooled, /no file/g);
  watch([edge]);
  const flags = ["-v", "quiet", "-i", `${edge.http}/live.m3u8`, "-c", "copy", "-f", "null", "-"];
  const ffmpeg = spawn("ffmpeg", flags, { stdio: "ignore" });
  onTestFinished(() => ffmpeg.kill("SIGKILL"));
  const onPortal = portals.map(({ http }) => play(overHttp1(http, { headers: LEEDS })));

  const post = async ({ http }, body) =>
    (await fetch(`${http}/report`, { method: "POST", headers: LEEDS, body: JSON.stringify(body) })).status;
  const seen = { sid: "a-page", via: "cdn", br: 8000, height: 720, playedMs: 9000, stalls: 1, stalledMs: 1000 };
  const answers = [
    await post(portals[0], { ...seen, msd: 1200, site: "york" }),
    await post(portals[1], seen),
    await post(portals[1], { ...seen, playedMs: -1 }),
    await post(portals[1], { ...seen, padding: "x".repeat(3000) }),
    (await fetch(`${portals[0].http}/report`)).status,
  ];
  expect(answers).toEqual([204, 204, 400, 413, 405]);

  // The count must also hold while each player moves on by two segments.
  const counts = new Set();
  await channel.until("all viewers", () => channel.status.viewers >= 29);
  const segmentOf = async () => Number(/.*-(\d+)\.ts\n/s.exec(await pooled("live-0.m3u8"))[1]);
  const first = await segmentOf();
  await channel.until(
    "two more segments",
    async () => counts.add(channel.status.viewers) && (await segmentOf()) >= first + 2,
  );
  expect([...counts]).toEqual([29]);
  expect(channel.status.audience.sites).toEqual([
    { site: "(none)", onEdges: 27, onPortal: 0, onCdn: 0 },
    { site: "leeds", onEdges: 0, onPortal: 2, onCdn: 1, stalled: 10 },
  ]);
  expect(channel.status.ledger).toMatchObject({ cdnGB: 0.018, costs: { cdn: 0.0016 } });
  const { sum } = await scrape(edge.http);
  expect([sum("halocast_viewers"), sum("halocast_players", { protocol: "hls" })]).toEqual([1, 26]);
  expect(await channel.total("portal", "halocast_playback_starts_total", { site: "leeds", within: "1.5" })).toBe(1);
  const taken = onPortal[0].bytes + onPortal[1].bytes;
  await channel.until("the portal's bytes in the ledger", () => channel.status.ledger.counted.portalBytes >= taken);
  const input = await (await fetch(`${portals[0].http}/metrics`)).text();
  expect(await attempt("promtool", ["check", "metrics"], { input })).toMatchObject({ code: 0 });

  const report = (...args) => output(process.execPath, [CLI, "report", "-f", channel.file, ...args]);
  expect(await report("--csv")).toMatch(/Z,leeds,[1-3],/);
  channel.process.kill("SIGINT");
  await channel.exited;
  expect(channel.stderr).not.toMatch(/a-page|10\.20\.0\.5/);
  mkdirSync(OUTPUT, { recursive: true });
  await report("-o", `${OUTPUT}audience.html`);
  const { page, errors, requests } = await openPage(pathToFileURL(`${OUTPUT}audience.html`).href);
  expect((await page.locator("dd").allTextContents()).slice(0, 4)).toEqual([
    "about 30",
    expect.any(String),
    "1.2 s",
    "10%",
  ]);
  const widths = await page.$$eval("figure", (all) => all.map((one) => one.querySelector(".line").getBBox().width));
  expect([widths.filter((width) => width > 650).length, errors, requests.length]).toEqual([3, [], 1]);
  await page.screenshot({ path: `${OUTPUT}audience.png`, fullPage: true });
});
