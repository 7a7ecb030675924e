// Rewinding through the faults of the cloud pods, and with the streams that are not one plain transport stream.
import { createCipheriv } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { openPage } from "../support/browser.ts";
import { clip, LIGHT_BPS, LIGHT_STREAM, send } from "../support/encoder.ts";
import { encode, runChannel, udpChannel } from "../support/fixtures.ts";
import { HttpOrigin } from "../support/http-origin.ts";
import { CLI } from "../support/local-channel.ts";
import { bytesAt } from "../support/playback.ts";
import { probeFromStart, rewindNames } from "../support/rewind.ts";
import { scratchFolder } from "../support/scratch.ts";
import { settledSources } from "../support/source-faults.ts";
import { need, output } from "../support/tools.ts";
import { until } from "../support/until.ts";

const playout = { rewind: "10m", targetDuration: "1s" };
const clean = (frames) => ({ frames, errors: "", isInOrder: true });
const textAt = async (url) => String(await bytesAt(url));

async function listsMore(channel, http, count, track = 0) {
  const wanted = (await rewindNames(http, track)).length + count;
  await channel.until(`${count} more segments`, async () => (await rewindNames(http, track)).length >= wanted);
}

async function addEdge(channel) {
  const before = channel.role("edge").map(({ name }) => name);
  channel.edit({ edge: { replicas: before.length + 1 } });
  return (await channel.edges()).find(({ name }) => !before.includes(name));
}

/** Checks that a late edge lists all that an early one does, and has the same bytes. */
async function expectSame(early, late, track = 0) {
  const names = await rewindNames(early, track);
  await until("the late edge to catch up", async () => (await rewindNames(late, track)).includes(names.at(-1)));
  expect((await rewindNames(late, track)).slice(0, names.length)).toEqual(names);
  for (const name of names) {
    const [one, other] = await Promise.all([early, late].map((http) => bytesAt(`${http}/segments/${name}`)));
    expect([name, one.length > 1000 && one.equals(other)]).toEqual([name, true]);
  }
}

test("the window has no gap after a takeover and the loss of the store", async (context) => {
  need(context, "ffmpeg", "ffprobe");
  const origin = await HttpOrigin.start(0);
  onTestFinished(() => origin.stop());
  await encode({ ...LIGHT_STREAM, disturb: origin.take });
  const source = { url: origin.url, replicas: 2, bitrate: LIGHT_BPS, upload: "2M" };
  const channel = runChannel({ source, playout, edge: { replicas: 1 } });
  const [early] = await channel.edges();
  const { active } = await settledSources(channel);
  await listsMore(channel, early.http, 2);
  process.kill(active.pid, "SIGKILL");
  await listsMore(channel, early.http, 4);
  const [store] = channel.role("store");
  process.kill(store.pid, "SIGKILL");
  await channel.successorOf(store);
  await listsMore(channel, early.http, 4);

  const late = await addEdge(channel);
  expect(await textAt(`${late.http}/rewind-0.m3u8`)).not.toMatch(/GAP|DISCONTINUITY\n/);
  await expectSame(early.http, late.http);
  const frames = 25 * ((await rewindNames(late.http)).length - 2);
  expect(await probeFromStart(`${late.http}/rewind.m3u8`, frames)).toEqual(clean(frames));
});

test("an encrypted ladder in fMP4 rewinds by a signed URL, after the source and the store were lost at once", async (context) => {
  need(context, "ffmpeg", "ffprobe");
  const [origin, folder, key] = [await Origin.start(onTestFinished), scratchFolder(), Buffer.alloc(16, 7)];
  const streams = ["-map", "0:v", "-map", "0:a", "-var_stream_map", "v:0 a:0", "-f", "hls", "-hls_time", "1"];
  const names = ["-hls_segment_type", "fmp4", "-hls_segment_filename", `${folder}/%v-%d.m4s`, `${folder}/%v.m3u8`];
  onTestFinished(send(await clip(), ...streams, "-hls_flags", "temp_file", ...names).stop);
  const ladder = [
    "#EXTM3U",
    '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English",DEFAULT=YES,URI="1.m3u8"',
    '#EXT-X-STREAM-INF:BANDWIDTH=900000,CODECS="avc1.64001e,mp4a.40.2",AUDIO="a"',
    "0.m3u8\n",
  ];
  origin.files.get = (path) => {
    if (path === "/main.m3u8") return ladder.join("\n");
    if (path === "/key") return key;
    if (!existsSync(join(folder, path))) return undefined;
    const bytes = readFileSync(join(folder, path));
    if (path.endsWith(".m3u8"))
      return String(bytes).replace("#EXTINF", `#EXT-X-KEY:METHOD=AES-128,URI="key",IV=0x${"0".repeat(32)}\n#EXTINF`);
    const cipher = createCipheriv("aes-128-cbc", key, Buffer.alloc(16));
    return path.endsWith(".m4s") ? Buffer.concat([cipher.update(bytes), cipher.final()]) : bytes;
  };
  const source = { url: origin.url("/main.m3u8"), bitrate: "1M" };
  const channel = runChannel({ source, playout: { rewind: "10m", signedUrls: true }, edge: { replicas: 1 } });
  const [edge] = await channel.edges();
  const { token } = JSON.parse(
    await output(process.execPath, [CLI, "token", "-f", channel.file, "--playback", "--json"]),
  );
  const early = `${edge.http}/t/${token}`;
  await listsMore(channel, early, 8, 1);
  const [first] = await rewindNames(early, 1);
  const lost = [...channel.role("source"), ...channel.role("store")];
  for (const { pid } of lost) process.kill(pid, "SIGKILL");
  for (const pod of lost) await channel.successorOf(pod);
  await listsMore(channel, early, 4, 1);

  const { http } = await addEdge(channel);
  const late = `${http}/t/${token}`;
  expect((await rewindNames(late, 1))[0]).toBe(first);
  expect(await textAt(`${late}/rewind-1.m3u8`)).toMatch(/#EXT-X-MAP.*\n#EXT-X-KEY.*#EXT-X-DISCONTINUITY\n/s);
  expect(await textAt(`${late}/live.m3u8`)).toMatch(/URI="rewind-2.m3u8".*\nrewind-1.m3u8/s);
  expect(await probeFromStart(`${late}/rewind.m3u8`, 100)).toEqual(clean(100));
  for (const path of ["rewind.m3u8", "rewind-1.m3u8", `segments/${first}`])
    expect((await fetch(`${http}/${path}`)).status).toBe(403);
});

test(
  "HEVC rewinds in fMP4 from the portal, and the playlist ends a minute after the input",
  { timeout: 240_000 },
  async (context) => {
    need(context, "ffmpeg", "ffprobe");
    const { channel, port, edges } = await udpChannel({ playout, portal: { replicas: 1 }, edge: { replicas: 1 } });
    const encoder = await encode({ port, codec: "hevc" });
    await listsMore(channel, edges[0].http, 6);
    await encoder.stop();
    const stoppedAtMs = Date.now();
    const late = await addEdge(channel);
    const track = Number(/^rewind-(\d+)/m.exec(await textAt(`${late.http}/rewind.m3u8`))[1]);
    expect((await rewindNames(late.http, track))[0]).toMatch(/\.m4s$/);
    await expectSame(edges[0].http, late.http, track);
    const [portal] = channel.role("portal");
    expect(await probeFromStart(`${portal.http}/rewind.m3u8`, 100)).toEqual(clean(100));
    expect(await textAt(`${late.http}/live.m3u8`)).toMatch(/^segments\/.*-1\.ts$/m);

    const hasEnded = async () => (await textAt(`${late.http}/rewind-${track}.m3u8`)).endsWith("#EXT-X-ENDLIST\n");
    await until("the playlist to end", hasEnded, { limitMs: 120_000 });
    expect(Date.now() - stoppedAtMs).toBeGreaterThan(55_000);
    await encode({ port, codec: "hevc" });
    await until("the playlist to go on", async () => !(await hasEnded()));
  },
);

test("hls.js plays /live.m3u8 by parts and delta updates, and seeks back to the beginning", async (context) => {
  need(context, "chromium");
  const channel = runChannel({ source: { url: "sample:" }, playout, edge: { replicas: 1 } });
  const [{ http }] = await channel.edges();
  await listsMore(channel, http, 16);
  const [first] = await rewindNames(http);
  const { page, errors, requests, playsOn } = await openPage(http);
  await playsOn(100);
  const reloads = requests.filter((url) => url.includes(".m3u8"));
  expect(reloads.slice(-5).every((url) => /_HLS_part=.*_HLS_skip=YES/.test(url))).toBe(true);
  expect(await textAt(`${http}/live.m3u8?_HLS_skip=YES`)).toContain("#EXT-X-SKIP:");
  expect(requests.filter((url) => url.endsWith(first))).toEqual([]);

  await page.locator("video").evaluate((video) => void (video.currentTime = 0.5));
  await until("the first segment to be fetched", () => requests.some((url) => url.endsWith(first)));
  await playsOn(75);
  expect(await page.locator("video").evaluate((video) => video.currentTime)).toBeLessThan(14);
  expect(errors).toEqual([]);
});
