import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { eventually } from "../support/eventually.ts";
import { OriginClient } from "../../sidecar/media/ingest/origin/client/client.ts";
import { Egress } from "../../sidecar/media/ingest/origin/client/egress.ts";
import { Mp4Remuxer } from "../../sidecar/media/ingest/origin/mp4/mp4-remuxer.ts";
import { SeekableFile } from "../../sidecar/media/ingest/origin/mp4/seekable-file.ts";
import { Progress } from "../../sidecar/media/ingest/origin/client/progress.ts";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { ForwardProxy } from "../../sidecar/media/testing/proxy.ts";
import { Relay } from "../../sidecar/media/testing/relay.ts";
import { expectNotShown } from "../support/absence.ts";
import { runChannel } from "../support/fixtures.ts";
import { decode, follow } from "../support/playback.ts";
import { scratchFile, scratchFolder } from "../support/scratch.ts";
import { need, output } from "../support/tools.ts";

const PICTURE = "-f lavfi -i testsrc2=s=160x90:r=25:d=3";
const SOUND = "-f lavfi -i sine=d=3:r=48000";
const H264 = `${PICTURE} ${SOUND} -c:v libx264 -g 25 -bf 3 -c:a aac`;
const FRAGMENTED = `${H264} -movflags frag_keyframe+empty_moov`;

async function made(options, name = "clip.mp4") {
  const path = join(scratchFolder(), name);
  await output("ffmpeg", ["-v", "error", ...options.split(" "), path]);
  return path;
}

/** One pass over a file, as fast as it can be read. */
async function remuxed(url, remuxer = new Mp4Remuxer()) {
  const client = new OriginClient(url, {}, [], new Egress({}));
  const open = (range) => client.openEntry({ signal: new AbortController().signal, progress: new Progress(), range });
  const file = new SeekableFile(await open(), open);
  const chunks = [];
  try {
    for await (const chunk of remuxer.remux(file)) chunks.push(chunk);
    return Buffer.concat(chunks);
  } finally {
    file.close();
    client.close();
  }
}

/** The checksum of each decoded picture, those before the start of an edit list included. */
async function picturesIn(path) {
  const before = path.endsWith("mpegts") ? [] : ["-ignore_editlist", "1"];
  const after = ["-an", "-vsync", "passthrough", "-f", "framemd5", "-"];
  return (await output("ffmpeg", ["-v", "error", "-xerror", ...before, "-i", path, ...after])).match(/\w{32}$/gm);
}

/** Each packet's presentation time in seconds, by the kind of its track, counted from the first track's first. */
async function timesIn(path) {
  const entries = ["-show_entries", "packet=codec_type,pts_time,dts_time", "-of", "json"];
  const { packets } = JSON.parse(await output("ffprobe", ["-v", "error", ...entries, path]));
  const tracks = ["video", "audio"].map((kind) => packets.filter(({ codec_type }) => codec_type === kind));
  const start = tracks.flat()[0].pts_time;
  const isInOrder = ({ pts_time, dts_time }, at, all) =>
    +dts_time <= +pts_time && !(+dts_time <= +all[at - 1]?.dts_time);
  const [video, audio] = tracks.map((track) => track.map(({ pts_time }) => pts_time - start));
  return { video, audio, isInOrder: tracks.every((track) => track.every(isInOrder)) };
}

async function expectSameMedia(original, stream) {
  const copy = scratchFile("copy.mpegts", stream);
  const [theirs, ours] = [await timesIn(original), await timesIn(copy)];
  const near = (times) => times.map((time) => expect.closeTo(time, 2));
  expect(ours).toEqual({ video: near(theirs.video), audio: near(theirs.audio), isInOrder: true });
  if (theirs.video.length > 0) expect(await picturesIn(copy)).toEqual(await picturesIn(original));
  if (theirs.audio.length > 0) await output("ffmpeg", ["-v", "error", "-xerror", "-i", copy, "-vn", "-f", "null", "-"]);
}

test.for([
  ["H.264 with B-frames and its index at the end", H264],
  ["its index at the start", `${H264} -movflags faststart`],
  ["negative composition offsets", `${H264} -movflags negative_cts_offsets`],
  ["sound that an edit list delays", `${PICTURE} -itsoffset 1 ${SOUND} -c:v libx264 -c:a aac`],
  ["fragments", FRAGMENTED],
  ["fragments after samples in the index", `${H264} -movflags frag_keyframe`],
  ["the QuickTime format", H264, "clip.mov"],
  ["HEVC", `${PICTURE} ${SOUND} -c:v libx265 -x265-params log-level=none:keyint=25 -tag:v hvc1 -c:a aac`],
  ["no sound", `${PICTURE} -c:v libx264`],
  ["only sound", `${SOUND} -c:a aac`, "clip.m4a"],
  ["AC-3", `${PICTURE} ${SOUND} -c:v libx264 -c:a ac3`],
])("an MP4 file with %s keeps every frame and its time", async ([, options, name], context) => {
  need(context, "ffmpeg");
  const path = await made(options, name);
  await expectSameMedia(path, await remuxed(pathToFileURL(path)));
});

test("a file that an edit list cuts between keyframes keeps its picture and sound together", async (context) => {
  need(context, "ffmpeg");
  // The cut is at a picture's own time, because ffprobe would move any other to the next picture.
  const path = await made(`-ss 1.48 -i ${await made(H264)} -c copy`);
  await expectSameMedia(path, await remuxed(pathToFileURL(path)));
});

test.for([
  ["plain", ""],
  ["fragmented", " -movflags frag_keyframe+empty_moov"],
])(
  "a %s file is the same from a server with ranges, without them, and without a length",
  async ([, flags], context) => {
    need(context, "ffmpeg");
    const path = await made(
      `${PICTURE} ${SOUND} -vf scale=640:360,noise=alls=60:allf=t -preset ultrafast -g 25${flags}`,
    );
    const [bytes, expected] = [readFileSync(path), await remuxed(pathToFileURL(path))];
    expect(bytes.length).toBeGreaterThan(2 ** 21);
    const origin = await Origin.start(onTestFinished);
    origin.files.set("/film", bytes);
    const isSame = async () => expected.equals(await remuxed(new URL(origin.url("/film"))));
    expect([await isSame(), origin.requests.some(({ headers }) => headers.range)]).toEqual([true, true]);
    origin.ignoresRanges = true;
    expect(await isSame()).toBe(true);
    origin.intercept = (_request, response) => (response.write(bytes), response.end());
    expect(await isSame()).toBe(true);
  },
);

const cut = (bytes) => bytes.subarray(0, Math.floor(0.6 * bytes.length));
const whole = (bytes) => bytes;

test.for([
  ["MPEG-4 Part 2", `${PICTURE} -c:v mpeg4`, whole, /video is mp4v, which cannot be carried. Use H.264 or HEVC/],
  ["Opus", `${PICTURE} ${SOUND} -c:a libopus -strict -2`, whole, /audio is opus, which cannot be carried. Use AAC/],
  ["its index cut off", H264, cut, /is truncated/],
  ["its media cut off", `${H264} -movflags faststart`, cut, /is truncated/],
  ["its last fragment cut off", FRAGMENTED, cut, /is truncated/],
  ["one picture", `${PICTURE} -frames:v 1`, whole, /fewer than two frames/],
  [
    "encryption",
    `${H264} -encryption_scheme cenc-aes-ctr -encryption_key ${"1".repeat(32)} -encryption_kid ${"2".repeat(32)}`,
    whole,
    /is encrypted/,
  ],
])("an MP4 file with %s is named for it", async ([, options, change, cause], context) => {
  need(context, "ffmpeg");
  const path = scratchFile("input", change(readFileSync(await made(options))));
  const relay = new Relay(onTestFinished, `file:${path}`);
  await eventually(() => expect(relay.fault).toMatch(cause));
});

test("an MP4 slate loops behind a password and a proxy while the first input is missing", async (context) => {
  need(context, "ffmpeg");
  const [origin, proxy] = [await Origin.start(onTestFinished), await ForwardProxy.start(onTestFinished)];
  origin.files.set("/slate", readFileSync(await made(H264)));
  origin.intercept = ({ headers }, response) => headers["x-key"] !== "open-sesame" && response.writeHead(401).end();
  proxy.user = "user:pr0xy-password";
  const source = { url: "file:missing.ts", bitrate: "1M", backup: { url: origin.url("/slate"), secretName: "slate" } };
  const env = { ...process.env, HTTP_PROXY: `http://${proxy.user}@${proxy.host}`, NO_PROXY: "", no_proxy: "" };
  const channel = runChannel({ source }, undefined, env, { slate: { headers: "X-Key: open-sesame" } });
  const [edge] = await channel.edges();
  const segments = follow(`${edge.http}/live.m3u8`, onTestFinished);
  await channel.until("two loops", () => segments().at(-1)?.timeline >= segments()[0]?.timeline + 2);
  expect(await decode(`${edge.http}/${segments().at(-2).uri}`, 20)).toEqual({ code: 0, errors: "", frames: 20 });
  expect(new Set(proxy.requests)).toEqual(new Set([`GET ${origin.url("/slate")}`]));
  expect(proxy.requests.length).toBeGreaterThanOrEqual(origin.requests.length);
  expectNotShown(channel, /sesame|pr0xy/);
});
