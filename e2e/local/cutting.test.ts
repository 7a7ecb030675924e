import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { pidOf } from "../../sidecar/media/mpegts/packet.ts";
import { split } from "../../sidecar/media/testing/streams.ts";
import { openBrowser, openPage } from "../support/browser.ts";
import { runChannel, watch } from "../support/fixtures.ts";
import { bytesAt, follow } from "../support/playback.ts";
import { attempt, need, output } from "../support/tools.ts";
import { compare } from "../support/viewer.ts";

const SECONDS = 16;
const H264 = "-c:v libx264 -preset ultrafast -bf 2 -sc_threshold 0";
const PLAIN = `${H264} -g 25 -map 0 -map 1`;

function withoutRandomAccessFlags(packet) {
  if (packet[3] & 0x20 && packet[4] > 0) packet[5] &= ~0x40;
  return packet;
}

/** ffmpeg's arguments for each, and what is done to its packets afterwards. Each loops, and so restarts its clock. */
const STREAMS = {
  "timestamps that wrap": { make: `${PLAIN} -output_ts_offset ${2 ** 33 / 90_000 - 7}` },
  "30 s without a keyframe": { make: `${H264} -g 9999 -force_key_frames 0,1,2,3,4,34 -map 0 -map 1`, seconds: 36 },
  "uneven keyframes": { make: `${H264} -g 9999 -force_key_frames 0,0.6,1,2,2.2,7,7.4,10,15 -map 0 -map 1` },
  "open-GOP HEVC": {
    make: "-c:v libx265 -preset ultrafast -x265-params log-level=error:open-gop=1:keyint=25:bframes=3 -map 0 -map 1",
    // Debian's Chromium has no decoder for it.
    isForBrowsers: false,
  },
  "sound alone": { make: "-map 1", frames: 0 },
  "a picture that is declared and never sent": {
    make: PLAIN,
    edit: (packet) => (pidOf(packet) === 0x100 ? [] : packet),
    frames: 0,
  },
  "no random-access flags": { make: PLAIN, edit: withoutRandomAccessFlags },
  "a PMT over two packets": { make: `${PLAIN} ${"-map 1 ".repeat(17)}-b:a 8k -metadata:s:a language=eng` },
  "the network table first": { make: `${PLAIN} -mpegts_flags nit` },
  "several programmes": {
    make: `${H264} -g 25 -map 1 -map 0 -map 1 -map 0 -program st=0 -program st=1:st=2 -program st=3`,
  },
};

async function made({ make, edit = (packet) => packet, seconds = SECONDS }) {
  const inputs = "-v error -f lavfi -i testsrc2=s=128x72:r=25 -f lavfi -i sine=r=16000 -c:a aac -b:a 24k";
  const bytes = await output("ffmpeg", `${inputs} ${make} -t ${seconds} -f mpegts -`.split(" "), {
    encoding: "buffer",
  });
  return Buffer.concat(split(bytes, 188).flatMap(edit));
}

/** What ffmpeg decodes from segments, as if they were one file. */
async function decoded(bytes) {
  const args = ["-v", "error", "-i", "-", "-progress", "-", "-f", "null", "-"];
  const { stdout, stderr } = await attempt("ffmpeg", args, { input: bytes });
  const last = (name) => Number([...stdout.matchAll(new RegExp(`^${name}=(\\d+)`, "gm"))].at(-1)?.[1] ?? 0);
  return { errors: stderr, frames: last("frame"), seconds: Math.round(last("out_time_us") / 1e6) };
}

test("awkward streams pass unchanged, keep the rules of HLS, and play whole in ffmpeg and in Chromium", async (context) => {
  need(context, "ffmpeg", "chromium");
  const browser = await openBrowser();
  const trials = [];
  for (const [name, stream] of Object.entries(STREAMS)) {
    const channel = runChannel({ source: { url: "file:clip.ts", bitrate: "400k" }, qos: { latency: "10s" } });
    const [bytes, [edge]] = await Promise.all([made(stream), channel.edges()]);
    trials.push({ name, seconds: SECONDS, isForBrowsers: true, ...stream, channel, bytes, edge });
  }
  const tryOut = async ({ name, seconds, frames = 25 * seconds, isForBrowsers, channel, bytes, edge }) => {
    const [viewer] = watch([edge]);
    const player = isForBrowsers && (await openPage(edge.http, browser));
    writeFileSync(join(channel.folder, "clip.ts"), bytes);
    const segments = follow(`${edge.http}/live.m3u8`, onTestFinished);
    const firstPass = new Map();
    await channel.until(`${name} to loop`, async () => {
      for (const { uri, timeline } of segments())
        if (timeline === 0 && !firstPass.has(uri)) firstPass.set(uri, await bytesAt(`${edge.http}/${uri}`));
      return segments().at(-1)?.timeline > 0;
    });
    const result = await decoded(Buffer.concat([...firstPass.values()]));
    // The picture is waited for during the first 3 s.
    const waited = name.includes("never") ? 3 : 0;
    expect({ name, errors: result.errors, frames: result.frames }).toEqual({ name, errors: "", frames });
    expect(Math.abs(result.seconds + waited - seconds), name).toBeLessThanOrEqual(1);
    expect(compare(viewer.bytes.subarray(188 * 4, bytes.length / 2), bytes), name).toBe("exact");
    if (!player) return;
    await channel.until(`${name} to play past its loop`, async () => (await player.playedSeconds()) > seconds + 1);
    expect(await player.frames(), name).toBeGreaterThanOrEqual(0.9 * frames);
    expect(player.errors, name).toEqual([]);
    await player.page.close();
  };
  await Promise.all(trials.map(tryOut));
});
