// What an edge lists as a transport stream changes. The test setup holds each playlist on the way to RFC 8216.
import fc from "fast-check";
import { expect, test } from "vitest";
import { Multiplex } from "../mpegts/multiplex.ts";
import { payloadOf, pidOf, startsUnit } from "../mpegts/packet.ts";
import { readPesStart } from "../mpegts/pes.ts";
import { SegmentCache } from "../playout/segment-cache.ts";
import { Reloads } from "../testing/playlists.ts";
import { FRAMES, Muxer, Packaged, PIDS, split } from "../testing/streams.ts";

/** Joins stretches on continuous timestamps. Each is its duration, the muxer's options and the clip's. */
function programme(...stretches) {
  let startMs = 0;
  return stretches.flatMap(([durationMs, muxing, { jumpMs = 0, ...options } = {}]) => {
    startMs += jumpMs + durationMs;
    return new Muxer(muxing).clip(durationMs, { startMs: 10_000 + startMs - durationMs, ...options });
  });
}

/** Each listed segment, with the tracks that its last PMT declares and the times of its frames by PID. */
function segmentsOf(clip) {
  const source = new Packaged().feed(clip).wait(4000);
  expect(source.bytes.equals(Buffer.concat(clip))).toBe(true);
  const [edge, reloads, files] = [new SegmentCache(), new Reloads(), new Map()];
  for (const block of source.blocks) {
    if (!edge.play(block, 3000, block.timestampMs) || edge.state(0, block.timestampMs) !== "live") continue;
    for (const { uri } of reloads.read(edge.playlist(0)).segments) files.set(uri, edge.find(uri.slice(9)).bytes);
  }
  return reloads.all.map(({ uri, duration, timeline }) => {
    const [multiplex, times] = [new Multiplex(undefined), {}];
    for (const packet of split(files.get(uri), 188)) {
      multiplex.push(packet);
      const pes = startsUnit(packet) && readPesStart(payloadOf(packet));
      if (pes) (times[pidOf(packet)] ??= []).push(pes.ticks / 90);
    }
    const tracks = multiplex.lead.streams.map(({ pid, type }) => `${pid}:${type}`).join(" ");
    return { durationMs: 1000 * duration, timeline, tracks, times };
  });
}

const timelinesOf = (segments) => [...new Set(segments.map(({ timeline, tracks }) => `${timeline} ${tracks}`))];
const framesOf = (segments, pid) => segments.flatMap(({ times }) => times[pid] ?? []).length;

/** The furthest that any EXTINF is from the span of the segment's frames. */
function worstErrorMs(segments) {
  const spanMs = (times) => Math.max(...times) - Math.min(...times) + 40;
  return Math.max(...segments.map((one) => Math.abs(spanMs(Object.values(one.times).flat()) - one.durationMs)));
}

const BOTH = "256:27 257:15";

test.each([
  ["the PIDs and the sound's codec", { pids: { video: 300, audio: 301 }, audioType: 3 }, "300:27 301:3"],
  ["the sound's codec alone", { audioType: 3 }, "256:27 257:3"],
  ["the picture's codec", { codec: "hevc" }, "256:36 257:15"],
  ["no sound", { hasAudio: false }, "256:27"],
  ["no picture", { video: false }, "257:15"],
])("a PMT that changes to %s and back gets a discontinuity each time", (_name, muxing, tracks) => {
  const segments = segmentsOf(programme([3000], [3000, muxing], [3000]));
  expect(timelinesOf(segments)).toEqual([`0 ${BOTH}`, `1 ${tracks}`, `2 ${BOTH}`]);
  expect(worstErrorMs(segments)).toBeLessThan(1);
});

test("a PMT that changes only its descriptors gets none", () => {
  expect(timelinesOf(segmentsOf(programme([3000], [3000, { descriptorBytes: 8 }])))).toEqual([`0 ${BOTH}`]);
});

test("sound that begins between keyframes joins at the next one, and no picture is lost", () => {
  const [silent, full] = [{ hasAudio: false }, {}].map((muxing) => new Muxer(muxing).clip(8000, { gopMs: 2000 }));
  const segments = segmentsOf([...silent.slice(0, 70), new Muxer().tables().subarray(188), ...full.slice(70)]);
  expect(timelinesOf(segments)).toEqual(["0 256:27", `1 ${BOTH}`]);
  expect([framesOf(segments, PIDS.video), framesOf(segments, PIDS.audio)]).toEqual([200, 100]);
});

test("AAC that changes its channels between keyframes ends the segment, and goes on at the next after a discontinuity", () => {
  const [stereo, surround] = [
    [0x4c, 0x80],
    [0x4d, 0x80],
  ].map((format) => new Muxer({ audioHeader: [0xff, 0xf1, ...format] }).clip(8000, { gopMs: 2000 }));
  const segments = segmentsOf([...stereo.slice(0, 70), ...surround.slice(70)]);
  expect(timelinesOf(segments)).toEqual([`0 ${BOTH}`, `1 ${BOTH}`]);
  const soundIn = (timeline) =>
    framesOf(
      segments.filter((one) => one.timeline === timeline),
      PIDS.audio,
    );
  expect([framesOf(segments, PIDS.video), soundIn(0), soundIn(1)]).toEqual([171, 70, 100]);
});

test("a new picture size gets a discontinuity, and other changes to the parameter sets do not", () => {
  // Baseline sets for 16x16 at two levels, and for 32x16.
  const sized = (...set) => ({
    frames: { ...FRAMES.h264, key: [0, 0, 1, 0x67, 66, 0, ...set, ...FRAMES.h264.key.slice(10)] },
  });
  const stretches = [sized(30, 0xda, 0x79), sized(31, 0xda, 0x79), sized(31, 0xda, 0x2e, 0x40)];
  const segments = segmentsOf(programme(...stretches.map((muxing) => [2000, muxing])));
  expect(segments.map(({ timeline }) => timeline)).toEqual([0, 0, 0, 0, 1, 1]);
});

test.each(
  [-4000, -800, 1200, 4000, 60_000].flatMap((jumpMs) =>
    [{}, { hasAudio: false }, { video: false }].map((muxing) => [jumpMs, muxing]),
  ),
)("a jump of %i ms gets a discontinuity, and no duration counts it (%j)", (jumpMs, muxing) => {
  const segments = segmentsOf(programme([3400, muxing], [3000, muxing, { jumpMs }]));
  expect([segments.at(-1).timeline, worstErrorMs(segments) < 1]).toEqual([1, true]);
});

test.each([800, 2000, 2800])(
  "a still picture of %i ms needs no discontinuity, and the sound keeps the time",
  (stillMs) => {
    const clip = programme([2400], [stillMs, {}, { silentVideo: true }], [3000]);
    const segments = segmentsOf(clip);
    expect(timelinesOf(segments)).toEqual([`0 ${BOTH}`]);
    expect(worstErrorMs(segments)).toBeLessThanOrEqual(80);
    expect(framesOf(segments, PIDS.audio)).toBe(clip.length);
  },
);

/** A chunk for each 40 ms, with one keyframe. `frameAt` gives the timestamp of the video frame that is sent at a time. */
function sparse(durationMs, frameAt, { hasAudio = true } = {}) {
  const muxer = new Muxer({ hasAudio });
  const sent = [];
  const clip = Array.from({ length: durationMs / 40 }, (_, index) => {
    const frameMs = frameAt(index * 40);
    const video = frameMs === undefined ? [] : [muxer.video(frameMs, index === 0, 100)];
    if (frameMs !== undefined) sent.push(frameMs);
    return Buffer.concat([
      ...(index === 0 ? [muxer.tables()] : []),
      ...video,
      ...(hasAudio ? [muxer.audio(index * 40)] : []),
    ]);
  });
  return { clip, sent };
}

const movingOutside = (fromMs, toMs) => (atMs) => (atMs < fromMs || atMs >= toMs ? atMs : undefined);
const pictureOf = (segments) => segments.flatMap(({ times }) => times[PIDS.video] ?? []);

test.each([
  ["a still of 7 s", movingOutside(2400, 9400)],
  ["a still of 25 s", movingOutside(2400, 27_400)],
  ["a slide every 5 s", (atMs) => (atMs % 5000 === 0 ? atMs : undefined)],
  ["a single frame", (atMs) => (atMs === 0 ? 0 : undefined)],
  [
    "a still whose last two frames the encoder holds back",
    (atMs) => (atMs === 9400 || atMs === 9440 ? atMs - 7000 : movingOutside(2400, 9400)(atMs)),
  ],
])("with %s and no further keyframe, every frame is listed, with no discontinuity", (_name, frameAt) => {
  const { clip, sent } = sparse(32_000, frameAt);
  const segments = segmentsOf(clip);
  expect(timelinesOf(segments)).toEqual([`0 ${BOTH}`]);
  expect(pictureOf(segments)).toEqual(sent);
  expect(framesOf(segments, PIDS.audio)).toBe(clip.length);
  expect(Math.abs(segments.reduce((sum, { durationMs }) => sum + durationMs, 0) - 32_000)).toBeLessThan(100);
});

test("after a silence, a picture goes on without a keyframe if it only stood still, and not if frames were lost", () => {
  const still = sparse(9000, movingOutside(2000, 7000), { hasAudio: false });
  expect(pictureOf(segmentsOf(still.clip))).toEqual(still.sent);
  const moving = sparse(9000, (atMs) => atMs, { hasAudio: false });
  expect(pictureOf(segmentsOf(moving.clip.fill(Buffer.alloc(0), 50, 175)))).toEqual(moving.sent.slice(0, 50));
});

test("sound that pauses is left out meanwhile, and no picture is lost", () => {
  const segments = segmentsOf(programme([2000], [6000, {}, { silentAudio: true }], [3000]));
  expect(timelinesOf(segments)).toEqual([`0 ${BOTH}`, "1 256:27", `2 ${BOTH}`]);
  expect(framesOf(segments, PIDS.video)).toBe(275);
});

test("a picture without sound may stand still, and only a still that no segment can hold is a discontinuity", () => {
  const timelinesAfter = (stillMs) => {
    const clip = programme(
      [1920, { hasAudio: false }, { gopMs: 2000 }],
      [3000, { hasAudio: false }, { jumpMs: stillMs }],
    );
    return segmentsOf(clip.toSpliced(48, 0, ...Array(stillMs / 40).fill(Buffer.alloc(0)))).at(-1).timeline;
  };
  expect([timelinesAfter(1200), timelinesAfter(2400)]).toEqual([0, 1]);
});

test("in any run of changes, the tracks differ only across a discontinuity and the durations are true", () => {
  const muxing = fc.constantFrom({}, {}, { hasAudio: false }, { video: false }, { audioType: 3 }, { codec: "hevc" });
  const options = fc.constantFrom({}, { gopMs: 3000 }, { silentVideo: true }, { silentAudio: true }, { jumpMs: 4000 });
  const sendsMedia = ([, { hasAudio, video }, { silentVideo, silentAudio }]) =>
    !(hasAudio === false && silentVideo) && !(video === false && silentAudio);
  const stretch = fc.tuple(fc.constantFrom(400, 1400, 4200), muxing, options).filter(sendsMedia);
  fc.assert(
    fc.property(fc.array(stretch, { minLength: 2, maxLength: 5 }), (stretches) => {
      const segments = segmentsOf(programme([1000], ...stretches));
      expect(timelinesOf(segments)).toHaveLength(segments.at(-1).timeline + 1);
      // A pause of the picture is counted only once it has lasted half a second.
      expect(worstErrorMs(segments)).toBeLessThanOrEqual(560);
    }),
    { seed: 1, numRuns: Number(process.env.PROPERTY_RUNS ?? 25) },
  );
});
