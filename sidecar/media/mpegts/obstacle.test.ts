import { expect, test } from "vitest";
import { LiveStream } from "../playout/live-stream.ts";
import { Playout } from "../playout/playout.ts";
import { FRAMES, Muxer, Packaged, PIDS, split } from "../testing/streams.ts";
import { pidOf } from "./packet.ts";

const nal = (...bytes) => [0, 0, 1, ...bytes];
const clipOf = (durationMs, muxing, options) => new Muxer(muxing).clip(durationMs, options);
const keyedBy = (codec, key) => ({ frames: { ...FRAMES[codec], key } });
const H264_SETS = [...nal(0x67, 77), ...nal(0x68, 1)];
const HEVC_SETS = [32, 33, 34].flatMap((type) => nal(type << 1, 1));
const NO_KEYFRAMES = keyedBy("h264", FRAMES.h264.other);
const NO_SETS = keyedBy("h264", nal(0x65, 0x88));

/** A picture that moves again after a still, without a keyframe. */
const afterStill = (stillMs) => [
  ...clipOf(1000),
  ...clipOf(stillMs, {}, { startMs: 1000, silentVideo: true }),
  ...clipOf(400, NO_KEYFRAMES, { startMs: 1000 + stillMs }),
];

function scrambled(clip, pids) {
  for (const packet of clip.flatMap((chunk) => split(chunk, 188))) if (pids.includes(pidOf(packet))) packet[3] |= 0x80;
  return clip;
}

/** What the source says at the end of the clip, and what a viewer of /live.ts who comes then is sent. */
function lateViewerOf(clip) {
  const source = new Packaged().feed(clip).wait(200);
  expect(source.bytes.equals(Buffer.concat(clip))).toBe(true);
  const [stream, chunks] = [new LiveStream(), []];
  for (const block of source.blocks) {
    if (block === source.blocks.at(-1)) stream.add({ backlogBytes: 0, write: (bytes) => chunks.push(bytes) });
    stream.play(block, block.timestampMs);
  }
  return { source, obstacle: source.packager.obstacle(source.nowMs), bytes: Buffer.concat(chunks) };
}

test.each([
  ["picture and sound", () => clipOf(5000)],
  ["sound alone", () => clipOf(5000, { video: false })],
  ["a picture alone", () => clipOf(5000, { hasAudio: false })],
  ["keyframes every 10 s", () => clipOf(21_000, {}, { gopMs: 10_000 })],
  [
    "a picture that is back",
    () => [...clipOf(5000, {}, { silentVideo: true }), ...clipOf(1000, {}, { startMs: 5000 })],
  ],
])("a stream with %s has no obstacle", (_name, clip) => {
  const { obstacle, bytes } = lateViewerOf(clip());
  expect([obstacle, bytes.length > 0]).toEqual([undefined, true]);
});

test.each([
  ["intra refresh", false, () => clipOf(4600, keyedBy("h264", [...H264_SETS, ...nal(6, 6, 1), ...nal(0x41, 0x9a)]))],
  ["intra refresh", false, () => clipOf(4600, keyedBy("hevc", [...HEVC_SETS, ...nal(78, 1, 6), ...nal(2, 1)]))],
  ["intra refresh", false, () => clipOf(4600, keyedBy("hevc", [...HEVC_SETS, ...nal(2, 1)]))],
  ["over 12 s apart", false, () => clipOf(15_000, {}, { gopMs: 14_000 })],
  ["over 12 s apart", false, () => afterStill(13_000)],
  ["sound but no picture", false, () => [...clipOf(1000), ...clipOf(4000, {}, { startMs: 1000, silentVideo: true })]],
  ["no keyframe", false, () => clipOf(13_000, NO_KEYFRAMES)],
  ["parameter sets", false, () => clipOf(2000, NO_SETS)],
  ["parameter sets", true, () => clipOf(2000, { ...NO_SETS, hasAudio: false })],
  ["sound but no picture", false, () => clipOf(4000, {}, { silentVideo: true })],
  ["picture but no sound", false, () => clipOf(3000, {}, { silentAudio: true })],
  ["scrambled", true, () => scrambled(clipOf(13_000), [PIDS.video, PIDS.audio])],
  ["scrambled", false, () => scrambled(clipOf(2000), [PIDS.audio])],
  ["picture is MPEG-2", false, () => clipOf(2000, { codec: "mpeg2" })],
  ["unusual speaker layout", false, () => clipOf(2000, { audioHeader: [0xff, 0xf1, 0x4c, 0] })],
  ["sound is AAC in LATM", false, () => clipOf(2000, { audioType: 0x11 })],
  ["in a codec that players cannot take", false, () => clipOf(2000, { frames: { ...FRAMES.h264, type: 6 } })],
  ["only tracks that players cannot take", true, () => clipOf(2000, { video: false, audioType: 6 })],
])('"%s" is named, and /live.ts still starts (%#)', (cause, isTotal, clip) => {
  const { obstacle, bytes } = lateViewerOf(clip());
  expect(obstacle).toEqual({ text: expect.stringContaining(cause), isTotal });
  expect(bytes.length).toBeGreaterThan(0);
});

test("while viewers wait for a first keyframe, the status says that they have nothing", () => {
  const { obstacle, bytes } = lateViewerOf(clipOf(4000, NO_KEYFRAMES));
  expect([obstacle, bytes.length]).toEqual([{ text: expect.stringContaining("no keyframe"), isTotal: true }, 0]);
});

test("parameter sets that were sent once come before each later start, and not after a change of input", () => {
  const { source, obstacle, bytes } = lateViewerOf([...clipOf(1000), ...clipOf(2400, NO_SETS, { startMs: 1000 })]);
  const sets = Buffer.from([0, ...nal(0x67, 77), 0, ...nal(0x68, 1)]);
  expect([obstacle, bytes.subarray(2 * 188, 3 * 188).includes(sets)]).toEqual([undefined, true]);
  expect(source.bytes.includes(bytes.subarray(3 * 188))).toBe(true);
  expect(source.blocks.findLast((block) => block.segmentStart).segmentStart.tables.includes(sets)).toBe(true);
  source.packager.interrupt(source.nowMs);
  expect(source.feed(clipOf(1000, NO_SETS)).packager.obstacle(source.nowMs).text).toContain("parameter sets");
});

test("an edge that joins late learns of an obstacle within a second", () => {
  const { source, obstacle } = lateViewerOf(clipOf(5000, { codec: "mpeg2" }));
  const edge = new Playout();
  for (const block of source.blocks.filter(({ timestampMs }) => timestampMs > 3800))
    edge.play(block, { latencyMs: 3000 });
  expect(edge.obstacle).toBe(obstacle.text);
});

test("an HLS origin's plain segments are examined too", () => {
  const { packager } = new Packaged();
  const [atOrigin, payload] = [{ segment: 0, discontinuities: 0 }, Buffer.concat(clipOf(200, { codec: "mpeg2" }))];
  packager.begin({ starts: new Map([[0, atOrigin]]) }, 0);
  packager.chunk({ header: { track: 0, offset: 0, inStream: true }, payload, atOrigin }, 0);
  expect(packager.obstacle(0).text).toContain("MPEG-2");
});

test.each([
  ["silentAudio", "silentVideo", "picture but no sound"],
  ["silentVideo", "silentAudio", "sound but no picture"],
])("an origin's track has stopped only when a whole segment lacks it (%s first)", (first, second, cause) => {
  const [{ packager }, muxer] = [new Packaged(), new Muxer()];
  packager.begin({ starts: new Map([[0, { segment: 0, discontinuities: 0 }]]) }, 0);
  /** Relays a segment of 4 s that has one track after the other, and returns the obstacles that were named meanwhile. */
  const relay = (segment, ...runs) => {
    const chunks = runs.flatMap((run) => muxer.clip(4000, { startMs: 4000 * segment, [run]: true }));
    const texts = chunks.map((payload, index) => {
      const bundle = index === 0 ? { targetDurationMs: 4000 } : undefined;
      const [atOrigin, nowMs] = [{ segment, discontinuities: 0 }, 4000 * (segment + index / chunks.length)];
      packager.chunk({ header: { track: 0, offset: index, inStream: true, bundle }, payload, atOrigin }, nowMs);
      return packager.obstacle(nowMs)?.text;
    });
    return [...new Set(texts)];
  };
  for (const segment of [0, 1, 2]) expect(relay(segment, first, second)).toEqual([undefined]);
  relay(3, first);
  expect(relay(4, first).at(-1)).toContain(cause);
  expect(relay(5, first, second).at(-1)).toBeUndefined();
});
