import { createCipheriv } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { mediaPlaylist, Origin } from "../../sidecar/media/testing/origin.ts";
import { openPage } from "../support/browser.ts";
import { clip } from "../support/encoder.ts";
import { runChannel, watch } from "../support/fixtures.ts";
import { CLI, manifest } from "../support/local-channel.ts";
import { decode } from "../support/playback.ts";
import { scratchFolder } from "../support/scratch.ts";
import { attempt, need, output } from "../support/tools.ts";

const playout = { signedUrls: true };

async function issue(file, ...flags) {
  return JSON.parse(await output(process.execPath, [CLI, "token", "-f", file, "--playback", "--json", ...flags]));
}

async function answerTo(url) {
  const response = await fetch(url);
  return `${response.status} ${await response.text()}`;
}

function probe(url) {
  const brief = ["-analyzeduration", "500000", "-select_streams", "v", "-show_entries", "stream=codec_name"];
  return attempt("ffprobe", ["-v", "error", ...brief, "-of", "csv=p=0", url], { timeout: 60_000 });
}

test("a signed URL plays in Chromium and ffprobe until it expires or is revoked", async (context) => {
  need(context, "ffprobe", "chromium");
  const channel = runChannel({ source: { url: "sample:" }, playout });
  const [edge] = await channel.edges();
  const elsewhere = join(scratchFolder(), "channel.yaml");
  writeFileSync(elsewhere, manifest(channel.spec));
  const [good, kept, foreign] = await Promise.all([channel.file, channel.file, elsewhere].map((file) => issue(file)));
  const under = ({ token }) => `${edge.http}/t/${token}`;
  const brief = await issue(channel.file, "--expires", "12s");
  const [viewer, stays, expiring] = watch([good, kept, brief].map((one) => ({ http: under(one) })));

  const { page, errors, requests, playsOn } = await openPage(under(good));
  const probes = await Promise.all(["live.ts", "live.m3u8"].map((route) => probe(`${under(good)}/${route}`)));
  for (const one of probes) expect(one).toMatchObject({ code: 0, stdout: expect.stringMatching(/^h264/) });
  await playsOn(25);
  await channel.until("a part", () => requests.some((url) => /segments\/\w+-\d+\.\d+\.ts$/.test(url)));
  expect(requests.filter((url) => url.startsWith("http") && !url.startsWith(under(good)))).toEqual([]);
  expect([errors, requests.some((url) => url.includes("_HLS_part"))]).toEqual([[], true]);

  expect((await probe(`${edge.http}/live.m3u8`)).stderr).toMatch(/403 Forbidden/);
  expect(await answerTo(edge.http)).toMatch(/^403 This channel needs a signed URL/);
  expect(await answerTo(`${under(foreign)}/live.m3u8`)).toMatch(/^403 .* not signed with this channel's/);
  await channel.until("the brief URL's viewer to be cut off", () => expiring.ended);
  expect(expiring.size).toBeGreaterThan(10_000);
  expect(await answerTo(`${under(brief)}/live.ts`)).toBe("403 This URL has expired.\n");

  expect([viewer.ended, viewer.size > 0]).toEqual([false, true]);
  channel.edit({ security: { revoked: [good.id] } });
  await channel.until("the revoked URL's viewer to be cut off", () => viewer.ended);
  await channel.until("the page to say why", async () => /revoked/.test(await page.locator("#state").textContent()));

  // A new source must not open the channel, or forget what is revoked.
  const [source] = channel.role("source");
  process.kill(source.pid, "SIGKILL");
  await channel.until("a new source", () => channel.role("source").some(({ pid }) => pid !== source.pid));
  await stays.receive(50_000);
  expect(await answerTo(`${under(good)}/live.m3u8`)).toBe("403 This URL has been revoked.\n");
  expect([stays.ended, (await fetch(`${edge.http}/live.m3u8`)).status]).toEqual([false, 403]);

  channel.edit({ security: { revoked: ["playback-1"] } });
  await channel.until("the old key's viewer to be cut off", () => stays.ended);
  expect((await fetch(`${under(await issue(channel.file))}/stats`)).status).toBe(200);
});

test("a token carries through a ladder to its playlists, encrypted segments and key", async (context) => {
  need(context, "ffmpeg");
  const [folder, key, iv] = [scratchFolder(), Buffer.from("sixteen byte key"), Buffer.alloc(16, 1)];
  const cutting = ["-c", "copy", "-hls_time", "1", "-hls_list_size", "0"];
  await output("ffmpeg", ["-v", "error", "-i", await clip(), ...cutting, `${folder}/s.m3u8`]);
  const origin = await Origin.start(onTestFinished);
  const names = Array.from({ length: 15 }, (_, index) => `s${index}.ts`);
  for (const name of names) {
    const cipher = createCipheriv("aes-128-cbc", key, iv);
    origin.files.set(`/${name}`, Buffer.concat([cipher.update(readFileSync(join(folder, name))), cipher.final()]));
  }
  const head = [`#EXT-X-KEY:METHOD=AES-128,URI="${origin.url("/key")}",IV=0x${iv.toString("hex")}`];
  origin.files.set("/key", key).set("/0.m3u8", mediaPlaylist(names, { seconds: 1, head, isFinished: true }));
  origin.files.set("/main.m3u8", "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=900000\n/0.m3u8\n");
  const channel = runChannel({ source: { url: origin.url("/main.m3u8"), bitrate: "1M" }, playout });
  const [edge] = await channel.edges();
  const signed = `${edge.http}/t/${(await issue(channel.file)).token}`;

  expect(await decode(`${signed}/live.m3u8`, 10)).toEqual({ code: 0, errors: "", frames: 10 });
  const playlist = await answerTo(`${signed}/live-1.m3u8`);
  const [keyUri, segmentUri] = [/URI="(.*?)"/, /^(segments.*)/m].map((pattern) => pattern.exec(playlist)[1]);
  expect(await answerTo(`${signed}/${keyUri}`)).toBe(`200 ${key}`);
  for (const route of ["live-1.m3u8", keyUri, segmentUri])
    expect(await answerTo(`${edge.http}/${route}`)).toMatch(/^403 This channel needs a signed URL/);
});
