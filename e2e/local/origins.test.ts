import { createCipheriv } from "node:crypto";
import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { mediaPlaylist, Origin } from "../../sidecar/media/testing/origin.ts";
import { expectNoExit, expectNotShown } from "../support/absence.ts";
import { openPage } from "../support/browser.ts";
import { clip } from "../support/encoder.ts";
import { runChannel, SECOND, watch } from "../support/fixtures.ts";
import { packageLive } from "../support/live-ladder.ts";
import { bytesAt, decode, follow, playlistOf } from "../support/playback.ts";
import { scratchFolder } from "../support/scratch.ts";
import { need, output } from "../support/tools.ts";

const CLEAN = { code: 0, errors: "", frames: 100 };
const [TOKEN, PASSWORD] = ["t0ken-in-the-query", "passw0rd-in-a-header"];

const LADDER = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English",LANGUAGE="en",DEFAULT=YES,URI="2.m3u8"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="English",LANGUAGE="en",DEFAULT=YES,AUTOSELECT=YES,URI="text.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=900000,RESOLUTION=640x360,CODECS="avc1.64001e,mp4a.40.2",AUDIO="a",SUBTITLES="s"
0.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=800000,RESOLUTION=640x360,CODECS="avc1.64001e,mp4a.40.2",AUDIO="a",SUBTITLES="s"
1.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=9000000,RESOLUTION=1920x1080,CODECS="avc1.640028,mp4a.40.2",AUDIO="a",SUBTITLES="s"
unwanted.m3u8
`;

test("a live ladder behind a token plays from every edge, through restarts of the source and of the encoder", async (context) => {
  need(context, "ffmpeg", "chromium");
  const origin = await Origin.start(onTestFinished);
  origin.intercept = ({ query, headers }, response) =>
    (query.get("token") !== TOKEN || headers.authorization !== `Bearer ${PASSWORD}`) && response.writeHead(403).end();
  const source = { url: origin.url("/main.m3u8"), secretName: "cdn", renditions: { heights: [360] }, bitrate: "2M" };
  const channel = runChannel({ source, edge: { replicas: 4 } });
  await channel.says("the Secret cdn (a folder beside the manifest) is missing");
  channel.secret("cdn", {
    url: origin.url(`/main.m3u8?token=${TOKEN}`),
    headers: `Authorization: Bearer ${PASSWORD}\n`,
  });
  const first = await packageLive(origin, LADDER);
  await channel.says("The pods and the input are up");
  const edges = await channel.edges();
  const tracks = [1, 2, 3, 4].map((track) => follow(`${edges[0].http}/live-${track}.m3u8`, onTestFinished));
  await channel.until("a few segments", () => tracks.every((segments) => segments().length >= 4));

  const { page, errors, frames, playsOn } = await openPage(edges[1].http);
  expect(await decode(`${edges[2].http}/live.m3u8`, 100)).toEqual(CLEAN);
  const cues = () =>
    page
      .locator("video")
      .evaluate(({ textTracks }) =>
        [...textTracks].flatMap(({ activeCues }) => [...(activeCues ?? [])].map(({ text }) => text)),
      );
  await channel.until("picture and subtitles", async () => (await frames()) > 75 && /^Second \d+/.test(await cues()));
  expect(await page.locator("video").evaluate((video) => video.webkitAudioDecodedByteCount)).toBeGreaterThan(0);
  expect(errors).toEqual([]);

  const ladders = await Promise.all(edges.map(({ http }) => bytesAt(`${http}/live.m3u8`).then(String)));
  expect([new Set(ladders).size, (await playlistOf(edges[0].http)).playlists.length]).toEqual([1, 2]);
  for (const segments of tracks.slice(0, 3)) {
    const copies = await Promise.all(edges.map(({ http }) => bytesAt(`${http}/${segments().at(-2).uri}`)));
    expect(
      copies.map((copy) => first.files().some((file) => file.equals(copy)) && copy.equals(copies[0])),
    ).not.toContain(false);
  }
  const fetched = origin.requests.map(({ path }) => path).filter((path) => /\d-\d+\.(m4s|vtt)$|unwanted/.test(path));
  expect([fetched.length > 16, fetched.join().includes("unwanted")]).toEqual([true, false]);
  expect(fetched).toEqual([...new Set(fetched)]);
  expect((await fetch(`${edges[0].http}/live.ts`)).status).toBe(404);

  const recovers = async () => {
    const timeline = tracks[0]().at(-1).timeline;
    await channel.until("a new timeline", () => tracks.every((segments) => segments().at(-3).timeline > timeline));
    await playsOn(125);
    expect(new Set(tracks.map((segments) => segments().at(-1).timeline)).size).toBe(1);
  };
  process.kill(channel.role("source")[0].pid, "SIGKILL");
  await recovers();
  await first.stop();
  await packageLive(origin, LADDER);
  await recovers();

  const served = await Promise.all([1, 2, 3, 4].map((track) => bytesAt(`${edges[3].http}/live-${track}.m3u8`)));
  const environment = readFileSync(`/proc/${edges[0].pid}/environ`);
  expectNotShown(channel, /t0ken|passw0rd/);
  const ofTheEdge = [ladders, served, environment].join();
  expect(ofTheEdge).toMatch(/#EXT-X-STREAM-INF[^]*#EXTINF[^]*HALOCAST_JOIN/);
  expect(ofTheEdge).not.toMatch(/t0ken|passw0rd/);
});

async function recordedSegments() {
  const folder = scratchFolder();
  await output("ffmpeg", [
    "-v",
    "error",
    "-i",
    await clip(),
    "-c",
    "copy",
    "-hls_time",
    "1",
    "-hls_list_size",
    "0",
    `${folder}/s.m3u8`,
  ]);
  return Array.from({ length: 15 }, (_, index) => readFileSync(`${folder}/s${index}.ts`));
}

test("an encrypted recording in one file plays in ffmpeg and in Chromium, once its sign-in page is gone", async (context) => {
  need(context, "ffmpeg", "chromium");
  const key = Buffer.from("sixteen byte key");
  const sealed = (await recordedSegments()).map((bytes, index) => {
    const cipher = createCipheriv("aes-128-cbc", key, Buffer.from((500 + index).toString(16).padStart(32, "0"), "hex"));
    return Buffer.concat([cipher.update(bytes), cipher.final()]);
  });
  const ranges = sealed.map(({ length }) => [`#EXT-X-BYTERANGE:${length}`, "all.bin"]);
  const head = ['#EXT-X-KEY:METHOD=AES-128,URI="key"'];
  const playlist = `\uFEFF${mediaPlaylist(ranges, { first: 500, seconds: 1, head, isFinished: true }).replaceAll("\n", "\r\n")}`;
  const origin = await Origin.start(onTestFinished);
  origin.files = new Map(
    Object.entries({
      "/show": "<html>Sign in",
      "/b/index": playlist,
      "/b/key": key,
      "/b/all.bin": Buffer.concat(sealed),
    }),
  );
  const channel = runChannel({ source: { url: origin.url("/show"), bitrate: "1M" } });
  const [edge] = await channel.edges();
  await channel.says("the input is a web page");

  origin.intercept = ({ path, headers }, response) =>
    path === "/show"
      ? response.writeHead(302, { location: "b/index", "set-cookie": "session=1" }).end()
      : headers.cookie !== "session=1" && response.writeHead(403).end();
  const { errors, frames } = await openPage(edge.http);
  expect(await decode(`${edge.http}/live.m3u8`, 100)).toEqual(CLEAN);
  await channel.until("the page to play", async () => (await frames()) > 100);
  const served = await bytesAt(`${edge.http}/${(await playlistOf(edge.http)).segments.at(-1).uri}`);
  expect([errors, sealed.some((bytes) => bytes.equals(served))]).toEqual([[], true]);
  await expectNoExit(channel);
});

test("segments in the clear are also the continuous stream, and a gap does not stop a player", async (context) => {
  need(context, "ffmpeg", "chromium");
  const segments = await recordedSegments();
  const origin = await Origin.start(onTestFinished);
  const lines = segments.map((_, index) => [...(index === 10 ? ["#EXT-X-GAP"] : []), `${index}.ts`]);
  origin.files = new Map(segments.map((bytes, index) => [`/${index}.ts`, bytes]));
  const channel = runChannel({ source: { url: origin.url("/index.m3u8"), bitrate: "1M" }, edge: { replicas: 2 } });
  const edges = await channel.edges();
  await channel.says("answered 404 Not Found");
  const [viewer] = watch([edges[0]]);
  await channel.until("the viewer", async () => (await channel.total("edge", "halocast_viewers")) === 1);
  origin.files.set("/index.m3u8", mediaPlaylist(lines, { seconds: 1, isFinished: true }));
  const { page } = await openPage(edges[1].http);
  await viewer.receive(5 * SECOND);
  expect(
    Buffer.concat(segments)
      .subarray(0, 5 * SECOND)
      .equals(viewer.bytes.subarray(0, 5 * SECOND)),
  ).toBe(true);
  await channel.until("the page to pass the gap", () =>
    page.locator("video").evaluate((video) => video.currentTime > 12.5),
  );
});
