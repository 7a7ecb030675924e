import { expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { boxesAt } from "../fmp4/boxes.ts";
import { CachedHls } from "../testing/cached-hls.ts";
import { Muxer, Packaged } from "../testing/streams.ts";

/** The ADTS header of a stereo frame at 24 kHz that fills the muxer's packet. */
const AUDIO_HEADER = [0xff, 0xf1, 0x58, 0x80, 0x15, 0x5f, 0xfc];
const muxerOf = (codec, more) => new Muxer({ codec, audioHeader: AUDIO_HEADER, ...more });
const hevc = (durationMs, options) => muxerOf("hevc").clip(durationMs, options);
const blocksOf = (clip, settings) => new Packaged(settings).feed(clip).blocks;

/** The start and the end of each fragment of a track, in its timescale. */
function spansOf(bytes, trackId) {
  const own = boxesAt(bytes, "moof", "traf").filter((one) => boxesAt(one, "tfhd")[0].readUInt32BE(4) === trackId);
  return own.map((fragment) => {
    const [[time], [run]] = [boxesAt(fragment, "tfdt"), boxesAt(fragment, "trun")];
    const durations = Array.from({ length: run.readUInt32BE(4) }, (_, at) => run.readUInt32BE(12 + 16 * at));
    const start = Number(time.readBigUInt64BE(4));
    return { start, end: durations.reduce((a, b) => a + b, start) };
  });
}

/** A clip whose sound is sent this many frames after its picture. */
function withLateSound(frames, lag) {
  const muxer = muxerOf("hevc");
  return Array.from({ length: frames }, (_, index) =>
    Buffer.concat([
      ...(index % 25 === 0 ? [muxer.tables()] : []),
      muxer.video(10_000 + 40 * index, index % 25 === 0),
      muxer.audio(10_000 + 40 * (index - lag)),
    ]),
  );
}

test("the fMP4 has the transport stream's numbers, durations and dates, and its parts in a row are its segment", () => {
  const edge = new CachedHls(blocksOf(hevc(5700)));
  const [stream, mp4] = [edge.playlist(0), edge.playlist(40)];
  const timing = ({ segments }) => segments.map(({ duration, programDateTime }) => [duration, programDateTime]);
  expect(timing(mp4)).toEqual(timing(stream));
  expect(mp4.preloadSegment.preloadHints).toMatchObject([{ uri: "segments/1-40-6.1.m4s" }]);
  expect(edge.cache.find("1-40-6.1.m4s")).toBe("coming");
  const { uri, parts } = mp4.segments.at(-1);
  expect(parts.map(({ independent }) => independent)).toEqual([true, undefined, undefined]);
  expect(Buffer.concat(parts.map((part) => edge.file(part.uri).bytes))).toEqual(edge.file(uri).bytes);
});

test("each fragment begins where the last ended, across the timestamps' wrap", () => {
  const bytes = new CachedHls(blocksOf(hevc(6000, { startMs: Math.floor(2 ** 33 / 90) - 2500 }))).joined(40);
  for (const spans of [spansOf(bytes, 1), spansOf(bytes, 2)]) {
    expect(spans.length).toBeGreaterThan(10);
    expect(spans.slice(1).map(({ start }) => start)).toEqual(spans.slice(0, -1).map(({ end }) => end));
  }
});

test.each([-10, 20])("sound that is sent %i frames after its picture goes into the picture's part", (lag) => {
  const blocks = blocksOf(withLateSound(500, lag));
  const [early, late] = [new CachedHls(blocks), new CachedHls(blocks.slice(40))];
  const startsMs = (trackId, rate) => spansOf(early.joined(40), trackId).map(({ start }) => (1000 * start) / rate);
  expect(startsMs(2, 24_000).map(Math.round)).toEqual(startsMs(1, 90_000).map(Math.round));
  expect([late.cache.playlist(40), late.cache.multivariant]).toEqual([
    early.cache.playlist(40),
    early.cache.multivariant,
  ]);
  expect(late.joined(40).equals(early.joined(40))).toBe(true);
});

test("an edge that has just joined offers nothing until it has the fMP4", () => {
  const blocks = blocksOf(hevc(6000)).filter(({ segment }) => segment >= 3);
  const edge = new CachedHls(blocks.filter(({ segment }) => segment < 5).slice(0, -3));
  expect([edge.cache.window(0).isPlayable, edge.cache.multivariant]).toEqual([true, ""]);
  expect(new CachedHls(blocks).cache.multivariant).toContain("\nlive-40.m3u8\n");
});

test("players of the fMP4 get through a switch to H.264, and new players get the transport stream", () => {
  const edge = new CachedHls(blocksOf([...hevc(4000), ...muxerOf("h264").clip(4000, { startMs: 60_000 })]));
  const { segments, discontinuityStarts } = edge.playlist(40);
  expect(discontinuityStarts).toEqual([4]);
  const entries = segments.map(({ map }) => /hvc1|avc1/.exec(edge.file(map.uri).bytes.toString("latin1"))[0]);
  expect(entries).toEqual(["hvc1", "hvc1", "hvc1", "hvc1", "avc1", "avc1", "avc1"]);
  expect(edge.cache.multivariant).toMatch(/CODECS="avc1[^]*\nlive-0\.m3u8\n/);
});

test("the fMP4 goes on after a restart of the source, with the parts that it had listed", () => {
  const edge = new CachedHls(blocksOf(hevc(3500)));
  const listed = edge.file("1-40-4.0.m4s").bytes;
  const source = Object.assign(new Packaged({ epoch: 2 }), { nowMs: 4000 });
  const [position, ...others] = edge.cache.listedAt(4000);
  expect(others).toEqual([]);
  source.packager.follow(position, 4000);
  const { segments, discontinuityStarts } = edge.play(source.feed(hevc(2500)).blocks).playlist(40);
  expect(segments.slice(3).map(({ uri }) => uri.slice(9))).toEqual(["1-40-4.m4s", "2-40-5.m4s", "2-40-6.m4s"]);
  expect([discontinuityStarts, edge.file("1-40-4.m4s").bytes]).toEqual([[4], listed]);
});

test("during a still the fMP4 goes on with the sound", () => {
  const muxer = muxerOf("hevc");
  const clip = [...muxer.clip(2000), ...muxer.clip(8000, { startMs: 2000, silentVideo: true })];
  const edge = new CachedHls(blocksOf([...clip, ...muxer.clip(2000, { startMs: 10_000 })]));
  const spans = spansOf(edge.joined(40), 2);
  expect(edge.cache.playlist(40)).not.toMatch(/GAP|DISCONTINUITY\n/);
  expect((spans.at(-1).end - spans[0].start) / 24_000).toBeCloseTo(11, 1);
});

test("after a lost block, a file is either the same as on other edges or marked as not to be cached", () => {
  const blocks = blocksOf(withLateSound(150, 10));
  const whole = new CachedHls(blocks);
  const names = whole.cache
    .window(40)
    .segments.flatMap(({ name, parts, isOpen }) => [
      ...(isOpen ? [] : [name]),
      ...parts.map((_, index) => name.replace(".", `.${index}.`)),
    ]);
  for (let lost = 0; blocks[lost].segment < 4; lost += 3) {
    const edge = new CachedHls(blocks.with(lost, undefined));
    const cacheable = names.filter((name) => edge.file(name)?.isWhole);
    expect(cacheable).toContain("1-40-5.m4s");
    expect(cacheable.filter((name) => !whole.file(name).bytes.equals(edge.file(name).bytes))).toEqual([]);
  }
});

test("a damaged stream causes no error", () => {
  const stream = Buffer.concat(hevc(3000));
  for (let seed = 1; seed <= 10; seed++) {
    const [random, damaged] = [seededRandom(seed), Buffer.from(stream)];
    for (let count = 0; count < 100 * seed; count++)
      damaged[188 * Math.floor((random() * stream.length) / 188) + 1 + Math.floor(random() * 48)] = 256 * random();
    const { cache } = new CachedHls(new Packaged().feed([damaged]).wait(5000).blocks);
    expect(cache.multivariant).not.toMatch(/NaN|undefined|Infinity/);
  }
});
