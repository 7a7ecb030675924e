// The least delay that a player can have, through Halocast and through MediaMTX at the same time: how old the end of a part
// is when a player has the part, plus the hold-back that the playlist requires. No browser's timing enters into it.
import { execFileSync } from "node:child_process";
import { connect } from "node:http2";
import { setTimeout as sleep } from "node:timers/promises";
import { NUMBERS } from "../support/encoder.ts";
import { framesOf, quantile } from "./delays.ts";
import { readPlaylist } from "./http2-players.ts";
import { SHORT_PARTS, startLowLatencyServers } from "./low-latency-servers.ts";
import { authority } from "./secure-channel.ts";
import { printRows, under } from "./targets.ts";
import { scoped } from "./usage.ts";

const MEASURE_MS = 20_000;
const FRAMES_A_SECOND = 25;

/** Follows the picture's playlist over HTTP/2, and keeps each part from the next keyframe on, with the time that it came. */
async function follow({ url }, defer) {
  const session = connect(url, { ca: authority.root });
  defer(() => session.destroy());
  const get = async (relative) => {
    const { pathname, search } = new URL(relative, url);
    return Buffer.concat(await session.request({ ":path": pathname + search }).toArray());
  };
  const variant = /^#EXT-X-STREAM-INF.*\n(.*)/m.exec(String(await get(url)))?.[1] ?? url;
  const text = String(await get(variant));
  const map = /^#EXT-X-MAP:URI="(.*)"/m.exec(text)?.[1];
  const head = map ? await get(map) : Buffer.alloc(0);
  const parts = [];
  let playlist = readPlaylist(text);
  for (const untilMs = Date.now() + MEASURE_MS; Date.now() < untilMs;) {
    const last = playlist.parts.at(-1).uri;
    playlist = readPlaylist(String(await get(variant + playlist.query)));
    for (const part of playlist.parts.slice(playlist.parts.findIndex(({ uri }) => uri === last) + 1))
      if (parts.length > 0 || part.isIndependent) parts.push({ ...part, bytes: await get(part.uri), atMs: Date.now() });
  }
  return { head, parts, holdBackMs: 1000 * Number(/PART-HOLD-BACK=([\d.]+)/.exec(text)[1]) };
}

/** The number that the first frame shows. MediaMTX does not keep the encoder's timestamps. */
function firstNumber({ head, parts }) {
  const { bits, pixels } = NUMBERS;
  const squares = `crop=${bits * pixels}:${pixels}:0:0,format=gray,scale=${bits}:1:flags=neighbor`;
  const flags = ["-v", "error", "-i", "-", "-vf", squares, "-fps_mode", "passthrough", "-f", "rawvideo", "-"];
  const shades = execFileSync("ffmpeg", flags, { input: Buffer.concat([head, ...parts.map(({ bytes }) => bytes)]) });
  return shades.subarray(0, bits).reduce((number, shade, bit) => number | ((shade >> 7) << bit), 0);
}

await scoped(async (defer) => {
  const { usual, short, rival, encoder } = await startLowLatencyServers(defer);
  await sleep(6000);
  const followed = await Promise.all([rival, usual, short].map((server) => follow(server, defer)));
  // Parts hold frames in the order in which they were sent. In that order too, a keyframe's place is its number.
  const sent = framesOf(encoder, encoder.sent);
  const [theirs, ...ours] = followed.map((one) => {
    const { parts, holdBackMs } = one;
    const number = firstNumber(one);
    let end = sent.findLastIndex(({ atMs }, index) => index % NUMBERS.frames === number && atMs <= parts[0].atMs);
    const ages = Float64Array.from(parts, ({ seconds, atMs }) => {
      end += Math.round(seconds * FRAMES_A_SECOND);
      return atMs - sent[end].atMs;
    }).sort();
    const delayMs = quantile(ages, 0.5) + holdBackMs;
    const rows = [
      ["a part's age, ms: median", quantile(ages, 0.5)],
      ["  least", ages[0]],
      ["  95th percentile", quantile(ages, 0.95)],
      ["the playlist's hold-back, ms", holdBackMs],
      ["the least delay, ms", delayMs],
    ];
    return { delayMs, rows };
  });
  console.log("\nMeasured: the least delay through MediaMTX");
  printRows(theirs.rows);
  console.log("\nMeasured: the least delay through Halocast, with its usual parts");
  printRows([...ours[0].rows, ["ratio", ours[0].delayMs / theirs.delayMs]]);
  console.log(`\nMeasured: the least delay through Halocast, with parts of ${SHORT_PARTS}`);
  printRows([...ours[1].rows, ["ratio", ours[1].delayMs / theirs.delayMs, under(1)]]);
});
