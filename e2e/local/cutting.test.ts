// The streams are cut on the virtual clock, and ffmpeg and Chromium get the finished segments. e2e/full plays them live.
import { readFileSync } from "node:fs";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { KeyframeScanner } from "../../sidecar/media/mpegts/keyframe.ts";
import { payloadOf, pidOf } from "../../sidecar/media/mpegts/packet.ts";
import { ParameterSets } from "../../sidecar/media/mpegts/parameter-sets.ts";
import { readPesStart } from "../../sidecar/media/mpegts/pes.ts";
import { StreamClock } from "../../sidecar/media/mpegts/stream-clock.ts";
import { SegmentCache } from "../../sidecar/media/playout/segment-cache.ts";
import { LiveStream } from "../../sidecar/media/playout/live-stream.ts";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { Reloads } from "../../sidecar/media/testing/playlists.ts";
import { Packaged, split } from "../../sidecar/media/testing/streams.ts";
import { AWKWARD_STREAMS, bytesOf, encoded, expectWhole } from "../support/awkward-streams.ts";
import { launch, openPage } from "../support/browser.ts";
import { compare } from "../support/compare.ts";
import { need } from "../support/tools.ts";
import { until } from "../support/until.ts";

const BITRATE_BPS = 400_000;
/** It plays at eight times the speed. */
const PAGE = `<link rel="icon" href="data:,"><video muted autoplay></video><script src="hls.js"></script><script>
  const [video, hls] = [document.querySelector("video"), new Hls()];
  hls.on(Hls.Events.ERROR, (_, { fatal, details }) => fatal && console.error(details));
  hls.loadSource("all.m3u8");
  hls.attachMedia(video);
  video.defaultPlaybackRate = video.playbackRate = 8;
</script>`;

let browser;
afterAll(async () => (await browser)?.close());

/** Plays the bytes twice at the pace of their own clock, as a source loops a file, and returns the blocks. */
function blocksOf(bytes) {
  const packaged = new Packaged({ targetDurationMs: 0, bitrateBps: BITRATE_BPS });
  for (let pass = 0; pass < 2; pass++) {
    const clock = new StreamClock(BITRATE_BPS);
    for (const packet of split(bytes, 188)) packaged.wait(clock.advanceMs(packet)).feed([packet], 0);
    packaged.packager.interrupt(packaged.nowMs);
  }
  return packaged.blocks;
}

/** What an edge gives its players. Each playlist on the way is checked against the rules, and against those before it. */
function playoutOf(blocks) {
  const [cache, reloads, stream, files, viewed] = [new SegmentCache(), new Reloads(), new LiveStream(), new Map(), []];
  stream.add({ backlogBytes: 0, write: (bytes) => viewed.push(bytes) });
  for (const block of blocks) {
    const nowMs = block.timestampMs;
    stream.play(block, nowMs);
    if (!cache.play(block, 3000, nowMs) || cache.state(0, nowMs) !== "live") continue;
    for (const { uri } of reloads.read(cache.playlist(0)).segments)
      if (!files.has(uri)) files.set(uri, cache.find(uri.replace("segments/", "")).bytes);
  }
  return { viewed: Buffer.concat(viewed), segments: reloads.all.map((one) => ({ ...one, bytes: files.get(one.uri) })) };
}

/** Serves the segments as a finished playlist, with a page that plays it. */
async function serve(segments) {
  const lines = segments.flatMap(({ uri, duration, timeline }, index) => [
    ...(timeline > segments[index - 1]?.timeline ? ["#EXT-X-DISCONTINUITY"] : []),
    `#EXTINF:${duration},`,
    uri,
  ]);
  const origin = await Origin.start(onTestFinished);
  origin.files = new Map(segments.map(({ uri, bytes }) => [`/${uri}`, Buffer.from(bytes)]));
  origin.files.set("/all.m3u8", ["#EXTM3U", "#EXT-X-TARGETDURATION:10", ...lines, "#EXT-X-ENDLIST"].join("\n"));
  origin.files.set("/hls.js", readFileSync("node_modules/hls.js/dist/hls.min.js"));
  origin.intercept = ({ path }, response) =>
    path === "/" && response.writeHead(200, { "content-type": "text/html" }).end(PAGE);
  return origin.url("/");
}

test.for(AWKWARD_STREAMS.map((stream) => [stream.name, stream]))(
  "a stream with %s passes unchanged, keeps the rules of HLS, and plays whole in ffmpeg and in Chromium",
  async ([, stream], context) => {
    need(context, "ffmpeg", "chromium");
    const bytes = await bytesOf(stream);
    const { viewed, segments } = playoutOf(blocksOf(bytes));
    expect(compare(viewed.subarray(188 * 4, bytes.length / 2), bytes)).toBe("exact");
    const firstPass = segments.filter(({ timeline }) => timeline === 0);
    await expectWhole(
      stream,
      firstPass.map((segment) => segment.bytes),
    );
    if (!stream.isForBrowsers) return;

    const { page, errors, frames, playedSeconds } = await openPage(await serve(segments), await (browser ??= launch()));
    onTestFinished(() => page.close());
    await until(
      "the page to play past the loop",
      async () => errors[0] ?? (await playedSeconds()) > stream.seconds + 1,
    );
    expect(errors).toEqual([]);
    expect(await frames()).toBeGreaterThanOrEqual(0.9 * stream.frames);
  },
);

test.for([
  ["h264", "-c:v libx264 -profile:v baseline -s 320x176", "320x176"],
  ["h264", "-c:v libx264 -flags +ildct -x264opts cqm=jvt -s 256x160", "256x160"],
  ["h264", "-c:v libx264 -pix_fmt yuv444p -x264opts cqm4=9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24", "128x80"],
  ["hevc", "-c:v libx265 -x265-params log-level=none -s 320x176", "320x176"],
  ["hevc", "-c:v libx265 -x265-params log-level=none:temporal-layers=1 -pix_fmt yuv444p -s 256x160", "256x160"],
])("the coded picture size is read from real parameter sets (%#)", async ([codec, make, size], context) => {
  need(context, "ffmpeg");
  const packets = split(await encoded(`${make} -an -frames:v 1`), 188).filter((packet) => pidOf(packet) === 0x100);
  const [scanner, sets] = [new KeyframeScanner(codec), new ParameterSets(codec)];
  expect(scanner.push(readPesStart(Buffer.concat(packets.map(payloadOf))).data)).toBe("intra");
  expect([sets.read(scanner.units), sets.size]).toEqual([true, size]);
});
