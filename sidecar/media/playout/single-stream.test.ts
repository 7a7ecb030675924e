import { createCipheriv } from "node:crypto";
import { expect, test } from "vitest";
import { blocksOf, CachedHls } from "../testing/cached-hls.ts";
import { parsed } from "../testing/playlists.ts";
import { FRAMES, Muxer, Packaged, SAMPLE } from "../testing/streams.ts";
import { NO_MARKS } from "../packaging/marks.ts";
import { NO_LINES } from "./segment.ts";

const variantOf = ({ cache }) => parsed(cache.multivariant).playlists[0].attributes;
const edgeWith = (clip) => new CachedHls(new Packaged().feed(clip).blocks);

/** A clip of 30 s, whose third second has far larger frames than the rest. */
function withBurst() {
  const muxer = new Muxer();
  return Array.from({ length: 750 }, (_, index) =>
    Buffer.concat([
      ...(index % 25 === 0 ? [muxer.tables()] : []),
      muxer.video(40 * index, index % 25 === 0, index >= 50 && index < 75 ? 5000 : 200),
      muxer.audio(40 * index),
    ]),
  );
}

test("every edge declares the peak of a segment that it never had", () => {
  const clip = withBurst();
  const { blocks } = new Packaged().feed(clip);
  const [early, late] = [new CachedHls(blocks), new CachedHls(blocks.filter(({ segment }) => segment > 10))];
  const [peakBps, averageBps] = [8 * Buffer.concat(clip.slice(50, 75)).length, (8 * Buffer.concat(clip).length) / 30];
  expect(late.cache.multivariant).toBe(early.cache.multivariant);
  for (const [name, bps] of [
    ["BANDWIDTH", peakBps],
    ["AVERAGE-BANDWIDTH", averageBps],
  ] as const) {
    expect(Number(variantOf(late)[name])).toBeGreaterThanOrEqual(bps);
    expect(Number(variantOf(late)[name])).toBeLessThan(1.11 * bps);
  }
});

test("an edge measures the bandwidth itself if the source does not state it", () => {
  const { blocks } = new Packaged().feed(withBurst());
  const unstated = blocks.map((block) => ({ ...block, bandwidth: undefined }));
  expect(new CachedHls(unstated).cache.multivariant).toBe(new CachedHls(blocks).cache.multivariant);
});

test("the channels of captions in the video are declared, and so is their absence", () => {
  const data = [0xb5, 0, 0x31, ...Buffer.from("GA94"), 3, 0x42, 0xff, 0xfc, 0x80, 0x80, 0xfd, 0x15, 0x20, 0xff];
  const other = [0, 0, 1, 6, 4, data.length, ...data, 0x80, ...FRAMES.h264.other];
  const captioned = edgeWith(new Muxer({ frames: { ...FRAMES.h264, other } }).clip(3000));
  expect(parsed(captioned.cache.multivariant).mediaGroups["CLOSED-CAPTIONS"]).toMatchObject({
    captions: { CC1: { instreamId: "CC1", language: "und" }, CC3: { instreamId: "CC3" } },
  });
  expect(variantOf(captioned)["CLOSED-CAPTIONS"]).toBe("captions");
  expect(variantOf(edgeWith(new Muxer().clip(3000)))["CLOSED-CAPTIONS"]).toBe("NONE");
});

test.each([
  ["begin with IDR frames", {}, {}, true],
  ["begin with other intra frames", { codec: "h264 without IDR frames" }, {}, false],
  ["are cut between keyframes", {}, { gopMs: 6000 }, false],
])("segments that %s are declared independent or not, from the first playlist on", (_name, muxer, clip, expected) => {
  const edge = new CachedHls();
  const texts = new Packaged()
    .feed(new Muxer(muxer).clip(8000, clip))
    .blocks.map((block) => edge.play([block]).cache.multivariant);
  expect(new Set(texts.filter(Boolean).map((text) => text.includes("INDEPENDENT")))).toEqual(new Set([expected]));
});

test("a picture whose codec has no name leaves CODECS out, so that it does not pass for sound alone", () => {
  expect(edgeWith(new Muxer({ codec: "mpeg2" }).clip(3000)).cache.multivariant).toMatch(
    /^#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=\d+,AVERAGE-BANDWIDTH=\d+,FRAME-RATE=25.000\nlive-0.m3u8\n$/,
  );
});

test("a playlist has six whole segments at every moment, also if they outlast the target", () => {
  const edge = new CachedHls();
  const { blocks } = new Packaged().feed(new Muxer().clip(24_000, { gopMs: 2400 }));
  const later = blocks.findIndex(({ segment }) => segment === 8);
  edge.play(blocks.slice(0, later));
  const counts = blocks.slice(later).map(
    (block) =>
      edge
        .play([block])
        .cache.playlist(0)
        .match(/EXTINF/g).length,
  );
  expect(new Set(counts)).toEqual(new Set([6]));
});

test("an origin's encrypted segment is described as the transport stream in it is", () => {
  const { CODECS, RESOLUTION } = variantOf(new CachedHls(blocksOf(SAMPLE, 8000)));
  const key = Buffer.alloc(16, 7);
  const cipher = createCipheriv("aes-128-cbc", key, Buffer.alloc(16).fill(9, 15));
  const payload = Buffer.concat([key, cipher.update(SAMPLE), cipher.final()]);
  const bundle = {
    ...NO_LINES,
    ...{ size: payload.length, durationMs: 8000, targetDurationMs: 8000, extension: "ts" },
    keys: ['#EXT-X-KEY:METHOD=AES-128,URI="segments/a.key",IV=0x09'],
    attachments: [{ name: "a.key", size: key.length }],
  };
  const chunk = { track: 0, offset: 0, bundle };
  const edge = new CachedHls([{ ...NO_MARKS, epoch: 1, segment: 1, timestampMs: 0, payload, chunk }]);
  expect(CODECS).toMatch(/^avc1\.\w{6},mp4a\.40\.2$/);
  expect(variantOf(edge)).toMatchObject({ CODECS, RESOLUTION });
  expect(edge.cache.multivariant).not.toContain("I-FRAME");
});
