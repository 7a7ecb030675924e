// What a playlist of six hours costs an edge: to render, to compress and to send, whole and as a delta update.
import { median } from "../../common/base/median.ts";
import { RewindIndex } from "../../sidecar/media/playout/rewind-index.ts";
import { RewindPlaylists } from "../../sidecar/media/playout/rewind-playlists.ts";
import { SegmentCache } from "../../sidecar/media/playout/segment-cache.ts";
import { atLeast, printRows } from "./targets.ts";

const [EPOCH, SEGMENTS, VERSIONS] = [1_800_000_000_000, 10_800, 30];

function entry(segment) {
  const beganAtMs = EPOCH + 2000 * segment;
  const files = [{ name: `${EPOCH}-${segment}.ts`, size: 1e6, digest: "" }];
  const tags = [`#EXT-X-PROGRAM-DATE-TIME:${new Date(beganAtMs).toISOString()}`];
  const lines = { tags, dateRanges: [], keys: [], map: "", mapKeys: [] };
  return {
    track: 0,
    epoch: EPOCH,
    segment,
    discontinuities: 0,
    beganAtMs,
    durationMs: 2000,
    targetDurationMs: 2000,
    files,
    ...lines,
  };
}

const index = Object.assign(new RewindIndex(), { windowMs: 2000 * SEGMENTS });
for (let segment = 1; segment <= SEGMENTS; segment++) index.add(entry(segment));
const playlists = new RewindPlaylists(new SegmentCache(), index);
const get = (isDelta) => playlists.get({ track: 0, hasParts: false, hasEnded: false, isDelta });
const timesMs = { whole: [], delta: [], again: [] };
function time(name, work) {
  const startMs = performance.now();
  work();
  timesMs[name].push(performance.now() - startMs);
}
for (let version = 1; version <= VERSIONS; version++) {
  index.add(entry(SEGMENTS + version));
  time("whole", () => get(false));
  time("delta", () => get(true));
  time("again", () => get(false));
}

const [whole, gzipped, delta] = [get(false).plain, await get(false).gzipped(), get(true).plain];
console.log("A playlist of six hours");
printRows([
  ["whole, kB", whole.length / 1000],
  ["gzipped, kB", gzipped.length / 1000],
  ["delta update, kB", delta.length / 1000],
  ["whole / gzipped", whole.length / gzipped.length, atLeast(10)],
  ["whole / delta update", whole.length / delta.length, atLeast(500)],
  ["to render the whole, ms", median(timesMs.whole)],
  ["to render the delta update, ms", median(timesMs.delta)],
  ["first request / a later one", median(timesMs.whole) / median(timesMs.again), atLeast(100)],
]);
