import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { streams } from "../support/audience.ts";
import { openPage } from "../support/browser.ts";
import { LIGHT_BPS, LIGHT_STREAM, OUTPUT } from "../support/encoder.ts";
import { encode, expectExact, liveChannel, runChannel, SECOND, watch } from "../support/fixtures.ts";
import { scrape } from "../support/metrics.ts";
import { decode, firstFrame, playlistOf } from "../support/playback.ts";
import { attempt, need } from "../support/tools.ts";

test("ffmpeg's stream reaches every edge byte for byte, and plays as HLS in ffmpeg and in Chromium", async (context) => {
  need(context, "ffmpeg", "ffprobe", "chromium");
  const { channel, edges, encoder, viewers } = await liveChannel(
    { source: { bitrate: LIGHT_BPS, upload: streams(3) }, edge: { replicas: 6, upload: streams(1.3) } },
    { kbps: LIGHT_STREAM.kbps },
  );
  await expectExact(viewers, encoder, 4);

  const [late] = watch(edges.slice(-1));
  await late.receive(SECOND);
  expect(await firstFrame(late.bytes)).toEqual({ codec: "h264", isKey: true, startsOnTables: true });
  expect(await decode(`${edges[0].http}/live.m3u8`, 150)).toEqual({
    code: 0,
    errors: "",
    frames: 150,
  });

  const { uri } = (await playlistOf(edges[0].http)).segments.at(-3);
  const copies = await Promise.all(
    edges.map(async ({ http }) => Buffer.from(await (await fetch(`${http}/${uri}`)).arrayBuffer())),
  );
  expect(copies.map((copy) => copy.equals(copies[0]) && encoder.sent.includes(copy))).toEqual(edges.map(() => true));

  // The source feeds some edges itself, so the page is opened on the one that takes the most from other edges.
  const shared = await Promise.all(
    edges.map(async ({ http }) => (await scrape(http)).sum("halocast_received_bytes_total", { from: "edge" })),
  );
  const { page, errors, frames, requests } = await openPage(edges[shared.indexOf(Math.max(...shared))].http);
  await channel.until("the page to play", async () => (await frames()) > 100);
  await page.screenshot({ path: `${OUTPUT}player.png` });
  // A player that has fallen behind takes whole segments until it has caught up.
  const count = (pattern) => requests.filter((url) => pattern.test(url)).length;
  await channel.until(
    "the page to play by parts",
    () => count(/_HLS_msn=\d+&_HLS_part=\d/) > 2 && count(/\d\.\d\.ts$/) > 2,
  );
  await channel.until("the page to show a whole stream, most of it from edges", async () => {
    const [continuity, fromEdges] = await Promise.all(
      ["#continuity", "#from-edge output"].map((selector) => page.textContent(selector)),
    );
    return continuity === "100%" && parseInt(fromEdges) > 50;
  });
  expect(await page.textContent("#delay")).toMatch(/^\d+ ms$/);
  expect(errors).toEqual([]);

  await expectExact([...viewers, late], encoder, 1);
  await channel.until("six edges to carry the whole stream with no rented pod", () => {
    const { edges, angels, helpers, continuity } = channel.status;
    return edges === 6 && angels === 0 && helpers === 0 && continuity === 100;
  });
});

test("the web page in the recipes plays from another site, and comes back after the input has been away", async (context) => {
  need(context, "ffmpeg", "chromium");
  const { channel, edges, encoder, port } = await liveChannel({});
  const [, html] = /```html\n(.*?)```/s.exec(readFileSync("docs/guides/recipes.md", "utf8"));
  const site = await Origin.start(onTestFinished);
  site.intercept = (_request, response) =>
    response.writeHead(200, { "content-type": "text/html" }).end(html.replaceAll("http://EDGE:8080", edges[0].http));
  const { errors, frames, playsOn } = await openPage(site.url("/"));
  await channel.until("the page to play", async () => (await frames()) > 50);
  expect(errors).toEqual([]);
  await encoder.stop();
  await channel.until(
    "the playlist to be withdrawn",
    async () => (await fetch(`${edges[0].http}/live.m3u8`)).status === 503,
  );
  await encode({ port });
  await playsOn(75);
});

test("the bundled clip plays across its loop, in ffmpeg and in Chromium", async (context) => {
  need(context, "ffmpeg", "chromium");
  const channel = runChannel({ source: { url: "sample:", bitrate: "420k" }, edge: { replicas: 3 } });
  const [edge] = await channel.edges();
  const { page, errors, frames } = await openPage(edge.http);
  const decoded = await Promise.all(["live.m3u8", "live.ts"].map((path) => decode(`${edge.http}/${path}`, 600)));
  expect(decoded).toEqual(Array(2).fill({ code: 0, errors: "", frames: 600 }));
  await channel.until("the page to pass the loop", async () => (await frames()) > 600);
  await page.screenshot({ path: `${OUTPUT}sample.png` });
  expect(errors).toEqual([]);
});

test("HEVC is cut on its keyframes", async (context) => {
  need(context, "ffmpeg", "ffprobe");
  const { edges, encoder, viewers } = await liveChannel({ edge: { replicas: 2 } }, { codec: "hevc" });
  await expectExact(viewers, encoder, 5);
  for (const { uri, duration } of (await playlistOf(edges[0].http)).segments) {
    const segment = Buffer.from(await (await fetch(`${edges[0].http}/${uri}`)).arrayBuffer());
    expect(await firstFrame(segment)).toEqual({ codec: "hevc", isKey: true, startsOnTables: true });
    expect(duration).toBeLessThan(2.5);
  }
});

test("a constant-rate multiplex, padded with null packets, is also passed on exactly", async (context) => {
  need(context, "ffmpeg", "promtool");
  const { channel, edges, encoder } = await liveChannel({ edge: { replicas: 2 } }, { muxer: ["-muxrate", "1400k"] });
  await expectExact(watch(edges), encoder, 5);
  for (const { http } of channel.pods.values()) {
    expect(await attempt("promtool", ["check", "metrics"], { input: (await scrape(http)).text })).toMatchObject({
      code: 0,
    });
  }
});
