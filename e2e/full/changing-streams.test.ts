// Streams that change or that a late viewer cannot start on, played live through a channel to the edge's own page.
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { encoded, H264, withParameterSetsOnce } from "../support/awkward-streams.ts";
import { openBrowser, openPage } from "../support/browser.ts";
import { runChannel, watch } from "../support/fixtures.ts";
import { need, output } from "../support/tools.ts";

const PLAIN = `${H264} -g 25`;

/** Starts a channel, and returns a function that begins to play the bytes on it as a looping file. */
async function channelFor(bytes) {
  const channel = runChannel({ source: { url: "file:clip.ts", bitrate: "400k" } });
  const [edge] = await channel.edges();
  writeFileSync(join(channel.folder, "clip.part"), await bytes);
  const start = () => renameSync(join(channel.folder, "clip.part"), join(channel.folder, "clip.ts"));
  return { channel, edge, start };
}

/** Waits until the page has played each of these in turn, for half a second: a picture's width, sound, or both. */
async function expectToPlay(channel, page, stages) {
  await page.evaluate(() => {
    const video = document.querySelector("video");
    let last = {};
    window.seen = [];
    setInterval(() => {
      const frames = video.getVideoPlaybackQuality().totalVideoFrames;
      const now = { frames, sound: video.webkitAudioDecodedByteCount, seconds: video.currentTime };
      const stage = [now.frames > last.frames && video.videoWidth, now.sound > last.sound && "sound"];
      if (now.seconds > last.seconds) window.seen.push(stage.filter(Boolean).join("+"));
      last = now;
    }, 500);
  });
  const inTurn = new RegExp(stages.map((stage) => ` ${stage.replace("+", "\\+")}(?= )`).join(".*"));
  let seen = "";
  await channel
    .until(stages.join(", "), async () => inTurn.test((seen = ` ${await page.evaluate(() => window.seen.join(" "))} `)))
    .catch((error) => Promise.reject(new Error(`The page played${seen}\n${error.message}`)));
}

test("the page plays on as tracks pause, begin, end, move and change size, and the status names a pause", async (context) => {
  need(context, "ffmpeg", "chromium");
  const browser = await openBrowser();
  const pauses = async () => {
    const gaps = "-vf select='not(between(t,5,10.5))' -af aselect='not(between(t,16,22))' -fps_mode vfr";
    const { channel, edge, start } = await channelFor(encoded(`${PLAIN} ${gaps} -max_interleave_delta 100000 -t 28`));
    const { page } = await openPage(edge.http, browser);
    start();
    await Promise.all([
      expectToPlay(channel, page, ["128+sound", "sound", "128+sound", "128", "128+sound"]),
      channel.says("sound but no picture", "InputDegraded").then(() => channel.says("no sound", "InputDegraded")),
    ]);
  };
  const changes = async () => {
    const pieces = ["-an", "", "-s 256x144", "-mpegts_start_pid 300 -c:a mp2 -ar 48000 -b:a 64k -s 192x108", "-vn", ""];
    const made = pieces.map((piece, index) => encoded(`${PLAIN} -t 5 -output_ts_offset ${5 * index + 1} ${piece}`));
    const { channel, edge, start } = await channelFor(Promise.all(made).then(Buffer.concat));
    const { page } = await openPage(edge.http, browser);
    start();
    await expectToPlay(channel, page, ["128", "128+sound", "256+sound", "192+sound", "sound", "128+sound"]);
  };
  await Promise.all([pauses(), changes()]);
});

test("a late viewer gets a picture, or is told why not", async (context) => {
  need(context, "ffmpeg", "ffprobe", "chromium");
  const browser = await openBrowser();
  const joinedLate = (bytes) => bytes.subarray(188 * 150);
  const late = async (bytes) => {
    const { channel, edge, start } = await channelFor(bytes);
    start();
    await channel.until("a playlist", async () => (await fetch(`${edge.http}/live.m3u8`)).ok);
    const { page, playsOn } = await openPage(edge.http, browser);
    const says = (text) => channel.until(text, async () => (await page.textContent("main")).includes(text));
    const getsPictures = async () => {
      const [viewer] = watch([edge]);
      const args = "-v quiet -count_frames -select_streams v -show_entries stream=nb_read_frames -of csv=p=0 -";
      await viewer.receive(150_000);
      expect(parseInt(await output("ffprobe", args.split(" "), { input: viewer.bytes }))).toBeGreaterThan(25);
    };
    return { channel, edge, playsOn, says, getsPictures };
  };
  const intraRefresh = async (coding) => {
    const { channel, says, getsPictures } = await late(encoded(`${coding} -t 30`).then(joinedLate));
    await Promise.all([getsPictures(), says("intra refresh"), channel.says("intra refresh", "InputDegraded")]);
    await channel.until("Ready", () => channel.condition("Ready").status === "True");
  };
  const setsOnce = async () => {
    const { channel, playsOn, getsPictures } = await late(encoded(`${PLAIN} -t 30`).then(withParameterSetsOnce));
    await playsOn(50);
    await getsPictures();
    expect(channel.condition("InputDegraded")).toBeUndefined();
  };
  const unknownCodec = async () => {
    const { channel, says } = await late(encoded("-c:v flv1 -an -t 30"));
    await Promise.all([says("players cannot take"), channel.says("players cannot take")]);
    expect(channel.condition("Ready")).toMatchObject({ status: "False", reason: "InputUnplayable" });
  };
  const x265 = "-x265-params log-level=none:keyint=25:intra-refresh=1:repeat-headers=1";
  await Promise.all([
    intraRefresh("-c:v libx264 -preset ultrafast -tune zerolatency -g 25 -x264opts intra-refresh=1"),
    intraRefresh(`-c:v libx265 -preset ultrafast -tune zerolatency ${x265}`),
  ]);
  await Promise.all([setsOnce(), unknownCodec()]);
});
