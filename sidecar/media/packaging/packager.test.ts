import fc from "fast-check";
import { expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { pidOf } from "../mpegts/packet.ts";
import { FRAMES, Muxer, Packaged, PIDS, SAMPLE, split } from "../testing/streams.ts";

const entries = ({ blocks }) => blocks.filter((block) => block.entryPoint);

test("blocks hold the input unchanged, and are numbered without gaps", () => {
  const packaged = new Packaged().feed(split(SAMPLE, 1000), 21).wait(500);
  expect(packaged.bytes.equals(SAMPLE)).toBe(true);
  expect(packaged.blocks.map((block) => block.sequence)).toEqual([...packaged.blocks.keys()]);
  expect(packaged.durations).toEqual(Array(19).fill(1000));
});

test.each(Object.keys(FRAMES))("keyframes of %s are found without the random-access flag", (codec) => {
  const packaged = new Packaged().feed(new Muxer({ codec }).clip(7000, { gopMs: 2000 }));
  expect(packaged.durations).toEqual([2000, 2000, 2000]);
  expect(entries(packaged).map(({ payload, entryPoint }) => [pidOf(payload), entryPoint.tables.length])).toEqual(
    Array(4).fill([0, 0]),
  );
});

test("a keyframe that no tables precede carries a copy of them, even of a PMT over two packets", () => {
  const packaged = new Packaged().feed(new Muxer({ descriptorBytes: 250 }).clip(1500, { tablesOnKey: false }));
  const { payload, entryPoint } = entries(packaged)[1];
  expect(pidOf(payload)).toBe(PIDS.video);
  expect(split(entryPoint.tables, 188).map(pidOf)).toEqual([0, PIDS.pmt, PIDS.pmt]);
});

test("frequent keyframes are entry points, but do not make tiny segments", () => {
  const packaged = new Packaged().feed(new Muxer().clip(4000, { gopMs: 200 }));
  expect(entries(packaged)).toHaveLength(20);
  expect(packaged.durations).toEqual([1000, 1000, 1000]);
});

test("rare keyframes do not break the target duration", () => {
  const packaged = new Packaged().feed(new Muxer().clip(21_000, { gopMs: 10_000 }));
  expect(Math.max(...packaged.durations)).toBeLessThan(2500);
  expect(packaged.durations.reduce((a, b) => a + b)).toBe(20_000);
  expect(entries(packaged).every((block) => block.segmentStart)).toBe(true);
});

test("the wrap of the timestamps is no discontinuity, and a restart from zero is one", () => {
  const muxer = new Muxer();
  const packaged = new Packaged().feed(muxer.clip(4000, { startMs: Math.floor(2 ** 33 / 90) - 2020 }));
  packaged.feed(muxer.clip(2200, { startMs: 0 }));
  expect(entries(packaged).map((block) => block.discontinuities)).toEqual([0, 0, 0, 0, 1, 1, 1]);
  expect(packaged.durations).toEqual(Array(6).fill(1000));
});

test.each([
  ["has no video", new Muxer({ video: false }).clip(10_000)],
  ["declares video that never comes", new Muxer().clip(10_000, { silentVideo: true })],
])("a programme that %s is cut by its audio", (_name, clip) => {
  const packaged = new Packaged().feed(clip);
  expect(packaged.durations.slice(0, 5)).toEqual(Array(5).fill(920));
  expect(entries(packaged).length).toBeLessThan(60);
});

test("a silent encoder gets its last bytes and segment out, and resumes after a discontinuity", () => {
  const muxer = new Muxer();
  const clip = [...muxer.clip(1400), muxer.tables()];
  const packaged = new Packaged().feed(clip).wait(250);
  expect(packaged.bytes.equals(Buffer.concat(clip))).toBe(true);
  expect(packaged.monitor.state(packaged.nowMs)).toBe("live");

  packaged.wait(4000);
  expect(packaged.durations).toEqual([1000, 400]);
  expect([packaged.monitor.state(packaged.nowMs), packaged.packager.dueAtMs]).toEqual(["silent", Infinity]);
  packaged.feed(muxer.clip(200, { startMs: 1400 }));
  expect(entries(packaged).at(-1)).toMatchObject({ segment: 3, discontinuities: 1 });
});

test("input that is not a transport stream, or has no tables, is told apart from silence", () => {
  const stateAfter = (chunks) => new Packaged().feed(chunks).monitor.state(500);
  expect(stateAfter([Buffer.alloc(5000, "text ")])).toBe("notTransportStream");
  expect(stateAfter([new Muxer().video(0, true)])).toBe("noTables");
});

test.each([1, 8, 16, 25])("%i stripes get equal shares of a stream with a regular keyframe burst", (stripes) => {
  const muxer = new Muxer();
  const frames = Array.from({ length: 750 }, (_, i) => muxer.video(i * 40, i % 25 === 0, i % 25 === 0 ? 60_000 : 7800));
  const { blocks, bytes } = new Packaged({ stripes, bitrateBps: 2e6 }).feed([muxer.tables(), ...frames]);
  const shares = Array(stripes).fill(0);
  for (const { sequence, payload } of blocks) shares[sequence % stripes] += (payload.length * stripes) / bytes.length;
  expect(Math.max(...shares)).toBeLessThan(1.025);
  expect(blocks.length / 30).toBeGreaterThan(30);
  expect(blocks.length / 30).toBeLessThan(50);
});

test("corrupt packets never throw, and come out as they went in", () => {
  fc.assert(
    fc.property(fc.integer(), (seed) => {
      const random = seededRandom(seed);
      const corrupt = Buffer.from(SAMPLE.subarray(0, 188 * 300));
      for (let flips = 0; flips < 300; flips++) {
        corrupt[188 * (3 + Math.floor(random() * 297)) + 4 + Math.floor(random() ** 3 * 184)] = random() * 256;
      }
      const packaged = new Packaged().feed(split(corrupt, 1316), 20).wait(500);
      expect(packaged.bytes.equals(corrupt)).toBe(true);
      expect(packaged.durations.every((ms) => ms > 0 && ms < 2500)).toBe(true);
    }),
    { seed: 1, numRuns: 200 },
  );
});

test.each([
  [1000, 2000],
  [2520, 3000],
  [10_000, 10_000],
])(
  "with keyframes every %i ms and no target given, the target is %i and every segment starts on one",
  (gopMs, targetMs) => {
    const packaged = new Packaged({ targetDurationMs: 0 }).feed(new Muxer().clip(3 * gopMs + 200, { gopMs }));
    const starts = packaged.blocks.filter((block) => block.segmentStart);
    expect(packaged.durations).toEqual([gopMs, gopMs, gopMs]);
    expect(starts.slice(1).map((block) => block.segmentStart.targetDurationMs)).toEqual([targetMs, targetMs, targetMs]);
  },
);

test("keyframes just beyond a given target make equal segments, not slivers", () => {
  const { durations } = new Packaged().feed(new Muxer().clip(10_200, { gopMs: 2520 }));
  expect(durations.slice(2)).toEqual([1280, 1240, 1280, 1240, 1280, 1240]);
});
