import { readFileSync } from "node:fs";
import { sliding } from "../../sidecar/media/testing/origin.ts";
import { cached } from "./cache.ts";
import { OUTPUT } from "./encoder.ts";
import { scratchFolder } from "./scratch.ts";
import { output } from "./tools.ts";

/** The variants, the best first, so that their tracks are 1, 2 and 3. Their rates are constant. */
export const VARIANTS = [
  { height: 180, kbps: 1600 },
  { height: 108, kbps: 600 },
  { height: 72, kbps: 150 },
];
const SECONDS = 180;

/** The transport stream of a variant, encoded once, with a keyframe each second. */
async function encoded({ height, kbps }) {
  const inputs = `-f lavfi -i testsrc2=s=${(16 * height) / 9}x${height}:r=10 -f lavfi -i sine=r=16000 -t ${SECONDS}`;
  const rate = `-b:v ${kbps}k -minrate ${kbps}k -maxrate ${kbps}k -bufsize ${kbps / 2}k -x264-params nal-hrd=cbr`;
  const args = `-v error ${inputs} -c:v libx264 -preset ultrafast -g 10 -sc_threshold 0 ${rate} -c:a aac -b:a 16k -f mpegts`;
  return cached(`${OUTPUT}variant-${height}-${kbps}.mpegts`, (path) => output("ffmpeg", [...args.split(" "), path]));
}

/** Makes an origin serve a live ladder of MPEG-TS at /main.m3u8, for three minutes. Returns each variant's segments. */
export async function serveLadder(origin, { seconds = 1, folder = scratchFolder() } = {}) {
  const lines = ["#EXTM3U"];
  const all = [];
  for (const variant of VARIANTS) {
    const { height, kbps } = variant;
    const cut = `-c copy -f hls -hls_time ${seconds} -hls_list_size 0 -hls_segment_filename`.split(" ");
    const names = [`${folder}/${height}-%d.ts`, `${folder}/${height}.m3u8`];
    await output("ffmpeg", ["-v", "error", "-i", await encoded(variant), ...cut, ...names]);
    const segments = Array.from({ length: SECONDS / seconds }, (_, at) => readFileSync(`${folder}/${height}-${at}.ts`));
    segments.forEach((bytes, at) => origin.files.set(`/${height}-${at}.ts`, bytes));
    all.push(segments);
    const size = `RESOLUTION=${(16 * height) / 9}x${height}`;
    lines.push(
      `#EXT-X-STREAM-INF:BANDWIDTH=${1100 * kbps + 40_000},${size},CODECS="avc1.42c01e,mp4a.40.2"`,
      `${height}.m3u8`,
    );
  }
  for (const { height } of VARIANTS)
    origin.files.set(
      `/${height}.m3u8`,
      sliding((at) => `${height}-${at}.ts`, { seconds, size: 6 }),
    );
  origin.files.set("/main.m3u8", `${lines.join("\n")}\n`);
  return all;
}
