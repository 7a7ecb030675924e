import { symlinkSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { expectNoExit, expectNotShown } from "../support/absence.ts";
import { openBrowser, openPage } from "../support/browser.ts";
import { startCamera } from "../support/camera.ts";
import { clip, send } from "../support/encoder.ts";
import { reservePort } from "../support/ports.ts";
import { encode, expectExact, runChannel, udpChannel, watch } from "../support/fixtures.ts";
import { decode, follow } from "../support/playback.ts";
import { publishUnnamed } from "../support/rtmp-client.ts";
import { scratchFolder } from "../support/scratch.ts";
import { need, output, which } from "../support/tools.ts";

const CLEAN = { code: 0, errors: "", frames: 50 };
const [KEY, WRONG] = ["the-right-s3cret", "a-wrong-s3cret"];
const UP = "The pods and the input are up";

async function publish(...outputArguments) {
  const publisher = send(await clip(), "-v", "quiet", ...outputArguments);
  onTestFinished(publisher.stop);
  return publisher;
}

const LISTENERS = [
  {
    isTcp: true,
    url: (port) => `rtmp://127.0.0.1:${port}/live?listen=1`,
    secret: { streamKey: KEY },
    output: (port, key) => ["-f", "flv", `rtmp://127.0.0.1:${port}/live/${key}`],
    refusal: "its stream key or path is wrong",
  },
  {
    url: (port) => `srt://127.0.0.1:${port}?mode=listener`,
    secret: { passphrase: KEY },
    output: (port, key) => ["-f", "mpegts", `srt://127.0.0.1:${port}?passphrase=${key}`],
    refusal: "do not have the same passphrase",
  },
  {
    isTcp: true,
    url: (port) => `rtsp://127.0.0.1:${port}/${KEY}?listen=1`,
    output: (port, key) => ["-f", "rtsp", "-rtsp_transport", "tcp", `rtsp://127.0.0.1:${port}/${key}`],
    refusal: "its stream key or path is wrong",
  },
];

test("RTMP, SRT and RTSP publishers need the key, cannot take over a live stream, and are not locked out by a dead one", async (context) => {
  need(context, "ffmpeg", "chromium");
  await clip();
  const browser = await openBrowser();
  const tryOut = async (protocol) => {
    const port = await reservePort();
    const channel = runChannel({
      source: { url: protocol.url(port), bitrate: "1M", secretName: protocol.secret && "in" },
    });
    if (protocol.secret) {
      channel.secret("in", { username: "unused" });
      await channel.says(`has no ${Object.keys(protocol.secret)}, so anyone could publish`);
      channel.secret("in", protocol.secret);
    }
    const [edge] = await channel.edges();
    await channel.says("publisher is on");
    await publish(...protocol.output(port, WRONG));
    await channel.says(protocol.refusal);
    expect(await channel.total("source", "halocast_sent_bytes_total")).toBe(0);

    // One that says nothing, and one that stops in its handshake.
    for (const greeting of protocol.isTcp ? ["", "\x03", "OPTIONS"] : []) {
      const socket = connect(port, "127.0.0.1").on("error", () => undefined);
      socket.write(greeting);
      onTestFinished(() => socket.destroy());
    }
    const first = await publish(...protocol.output(port, KEY));
    const segments = follow(`${edge.http}/live.m3u8`, onTestFinished);
    expect(await decode(`${edge.http}/live.ts`, 50), protocol.url(port)).toEqual(CLEAN);
    expect(await channel.total("source", "halocast_sent_bytes_total")).toBeGreaterThan(0);
    const intruder = await publish(...protocol.output(port, KEY));
    await intruder.closed;
    await channel.until("a segment", () => segments().length > 0);
    expect(segments().at(-1).timeline).toBe(0);

    first.freeze();
    await publish(...protocol.output(port, KEY));
    await channel.until("the new publisher", () => segments().filter(({ timeline }) => timeline === 1).length >= 3);
    const { frames, errors } = await openPage(edge.http, browser);
    await channel.until("the page to play", async () => (await frames()) > 50);
    expect([errors, channel.condition("Ready").status]).toEqual([[], "True"]);
    expectNotShown(channel, "s3cret");
  };
  await Promise.all(LISTENERS.map(tryOut));
});

test("an RTMP client cannot skip the key by naming no stream, and a codec that nobody can play is named", async (context) => {
  need(context, "ffmpeg");
  const port = await reservePort();
  const channel = runChannel({ source: { url: `rtmp://127.0.0.1:${port}/live/${KEY}?listen=1` } });
  const flv = await output("ffmpeg", ["-i", await clip(), "-c", "copy", "-f", "flv", "-"], { encoding: "buffer" });
  await channel.edges();
  await publishUnnamed(port, flv);
  await channel.says("its stream key or path is wrong");
  expect(await channel.total("source", "halocast_sent_bytes_total")).toBe(0);
  await publish("-c:v", "flv1", "-s", "160x90", "-f", "flv", `rtmp://127.0.0.1:${port}/live/${KEY}`);
  await channel.says("the video is Sorenson H.263", "InputDegraded");
});

test("the source calls RTMP, SRT and RTSP servers, says why it cannot, and keeps trying", async (context) => {
  need(context, "ffmpeg");
  await clip();
  const [rtmp, srt, rtsp] = [await reservePort(), await reservePort(), await startCamera(`admin:${KEY} @/`)];
  const servers = [
    [
      { url: `rtmp://127.0.0.1:${rtmp}/live/${KEY}` },
      "the connection was refused",
      () => publish("-f", "flv", "-listen", "1", `rtmp://127.0.0.1:${rtmp}/live/${KEY}`),
    ],
    [
      { url: `srt://127.0.0.1:${srt}?passphrase=${KEY}&streamid=#!::r=a` },
      "it does not answer",
      () => publish("-f", "mpegts", `srt://127.0.0.1:${srt}?mode=listener&passphrase=${KEY}`),
    ],
    [
      { url: `rtsp://127.0.0.1:${rtsp}/main`, secretName: "in" },
      "the credentials were refused",
      (channel) => channel.secret("in", { password: `${KEY} @/` }),
    ],
  ];
  const tryOut = async ([source, cause, mend]) => {
    const channel = runChannel({ source: { ...source, bitrate: "1M" } });
    channel.secret("in", { username: "admin", password: WRONG });
    const [edge] = await channel.edges();
    await channel.says(cause);
    await mend(channel);
    await channel.says(UP);
    expect(await decode(`${edge.http}/live.m3u8`, 50)).toEqual(CLEAN);
    expectNotShown(channel, "s3cret");
    await expectNoExit(channel);
  };
  await Promise.all(servers.map(tryOut));
});

test("without ffmpeg the status says so, and the channel recovers when it is installed", async (context) => {
  need(context, "ffmpeg");
  const PATH = scratchFolder();
  const channel = runChannel({ source: { url: `rtsp://127.0.0.1:${await reservePort()}?listen=1` } }, undefined, {
    PATH,
  });
  await channel.says("No input: rtsp: needs ffmpeg, which is not on the PATH.");
  symlinkSync(which("ffmpeg"), join(PATH, "ffmpeg"));
  await channel.says("no RTSP publisher is on TCP port");
});

test("a backup takes over from a silent input and gives way again, and a dead source's playlist is not served", async (context) => {
  need(context, "ffmpeg");
  const spare = await reservePort();
  const { channel, port, edges } = await udpChannel({ source: { backup: { url: `udp://127.0.0.1:${spare}` } } });
  const first = await encode({ port });
  await channel.says(`The backup is down: nothing arrives on UDP port ${spare}`, "InputDegraded");
  const backup = await encode({ port: spare, kbps: 700 });
  const segments = follow(`${edges[0].http}/live.m3u8`, onTestFinished);
  await expectExact(watch(edges), first, 2);

  await first.stop();
  await channel.says(`The backup is on the air. The first input: nothing arrives on UDP port ${port}`, "InputDegraded");
  await channel.until("a segment of the backup", () => segments().at(-1)?.timeline === 1);
  await expectExact(watch(edges), backup, 2);
  expect([channel.condition("Ready").status, await channel.total("source", "halocast_input_on_backup")]).toEqual([
    "True",
    1,
  ]);

  const second = await encode({ port });
  await channel.until(
    "the first input",
    () => !channel.condition("InputDegraded") && segments().at(-1)?.timeline === 2,
  );
  await expectExact(watch(edges), second, 2);

  const { pid } = channel.role("source")[0];
  const status = async () => (await fetch(`${edges[0].http}/live.m3u8`)).status;
  process.kill(pid, "SIGSTOP");
  await channel.until("the playlist to be withdrawn", async () => (await status()) === 503);
  process.kill(pid, "SIGKILL");
  await channel.until("it to be back", () => segments().at(-1)?.timeline > 2);
  await channel.says(UP);
});
