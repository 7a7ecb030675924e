import { describe, expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { Splicer } from "../../core/peer/playout/splicer.ts";
import { fingerprintOf } from "../hls/bundle.ts";
import { SegmentCache } from "../playout/segment-cache.ts";
import { LATENCY_MS, Sources } from "../testing/sources.ts";
import { Muxer, SAMPLE, split } from "../testing/streams.ts";
import { burstLimitMs, CATCH_UP_SPEED } from "./pace-limits.ts";

const digest = (...buffers) => fingerprintOf(0, Buffer.concat(buffers)).toString("hex");

/** What an edge serves after it has played these terms, each a log and its blocks. */
function served(...terms) {
  const [splicer, cache, segments] = [new Splicer(), new SegmentCache(), new Map()];
  const played = terms.flatMap(([log, blocks]) => blocks.flatMap((block) => splicer.play(block, log) ?? []));
  for (const block of played) {
    if (!cache.play(block, LATENCY_MS, 0)) continue;
    for (const one of cache.window(block.chunk?.track ?? 0).segments.filter(({ bytes }) => bytes)) {
      const { name, segment, discontinuities, durationMs, isWhole, lines, parts, bytes } = one;
      if (segments.has(name)) continue;
      const partsMs = parts.map((part) => part.durationMs);
      segments.set(name, {
        name,
        segment,
        discontinuities,
        durationMs,
        isWhole,
        tags: lines.tags,
        partsMs,
        bytes: digest(bytes),
      });
    }
  }
  return {
    stream: digest(...played.filter(({ chunk }) => !chunk || chunk.inStream).map(({ payload }) => payload)),
    segments: [...segments.values()].sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true })),
    marks: played
      .filter((block) => !block.chunk && (block.entryPoint || block.closedPartMs || block.closedSegmentMs))
      .map(({ offset, segment, part, closedPartMs, closedSegmentMs, segmentStart, entryPoint }) =>
        JSON.stringify([offset, segment, part, closedPartMs, closedSegmentMs, segmentStart, entryPoint]),
      ),
  };
}

/** Takes over at a random block, and compares what an edge serves with what the first source alone would have given. */
function expectSeamless(sources, active, standby, random, [fromMs, toMs], endMs) {
  sources.until(fromMs + random() * (toMs - fromMs));
  // The link breaks between any two blocks, also within a burst.
  const follow = standby.follow.bind(standby);
  const followed = active.blocks.length + 1 + Math.floor(random() * 3);
  while (active.blocks.length < followed) {
    standby.follow = (block, log) => block.sequence < followed && follow(block, log);
    sources.until(sources.nowMs + 5);
  }
  expect(standby.writer.hasSameBytes(sources.nowMs)).toBe(true);
  expect(sources.takeOver(active, standby, 2, random() < 0.5 ? 0 : 500)).toBe("found");
  sources.until(endMs);
  const undisturbed = served([1, active.blocks]);
  expect(undisturbed.segments.length).toBeGreaterThan(3);
  for (const overlap of [0, 1 + Math.floor(random() * 40)])
    expect(served([1, active.blocks.slice(0, followed + overlap)], [1, standby.blocks])).toEqual(undisturbed);
}

describe("a transport stream", () => {
  const WRAP_MS = Math.floor(2 ** 33 / 90);
  const NULLS = Buffer.alloc(188 * 8, Buffer.from([0x47, 0x1f, 0xff, 0x10, ...Array(184).fill(0xff)]));
  const clip = new Muxer().clip(14_000);

  test.each([
    ["the sample", split(SAMPLE, 188 * 10).slice(0, 350), {}],
    ["short GOPs", new Muxer().clip(14_000, { gopMs: 120, tablesOnKey: false }), {}],
    ["GOPs longer than the target", new Muxer().clip(14_000, { gopMs: 2520 }), {}],
    ["a learned target", new Muxer().clip(14_000, { gopMs: 2520 }), { targetDurationMs: 0 }],
    ["sound alone", new Muxer({ video: false }).clip(14_000), {}],
    ["the wrap of the timestamps", new Muxer().clip(14_000, { startMs: WRAP_MS - 8500 }), {}],
    ["null packets", clip.map((frame) => Buffer.concat([frame, NULLS])), {}],
    ["an earlier jump of the timestamps", [...clip.slice(200, 360), ...clip.slice(10, 200)], {}],
  ])("with %s goes on with the same bytes and marks", (_name, frames, options) => {
    const bytes = Buffer.concat(frames);
    for (let seed = 1; seed <= 5; seed++) {
      const [random, sources] = [seededRandom(seed), new Sources()];
      const active = sources.add(options).receive(frames, 500).begin(1);
      // The standby gets each byte up to 450 ms sooner or later, in other chunks, and starts in mid-stream.
      const standby = sources.add({ ...options, stripes: 3 });
      const [skewMs, startMs] = [900 * random() - 450, 1000 + 1500 * random()];
      let [sent, cut] = [0, 0];
      for (const [index, frame] of frames.entries()) {
        const [from, atMs] = [cut, 500 + 40 * index + skewMs];
        sent += frame.length;
        cut = index === frames.length - 1 ? sent : sent - Math.floor(random() * frame.length);
        if (atMs > startMs) standby.receive([bytes.subarray(from, cut)], atMs);
      }
      sources.until(startMs);
      active.followers = [standby];
      expectSeamless(sources, active, standby, random, [7500, 10_500], 25_000);
    }
  });

  function pair(standbyFrames = clip, standbyFromMs = 0, activeFromMs = 0) {
    const sources = new Sources();
    const active = sources.add().receive(clip, activeFromMs).begin(1);
    const standby = sources.add({ stripes: 3 }).receive(standbyFrames, standbyFromMs);
    active.followers = [standby];
    return { sources, active, standby };
  }

  test("a source that has stepped down takes over again, with no trace of either change", () => {
    const { sources, active, standby } = pair(clip, 200);
    const alone = sources.add().receive(clip).begin(1);
    sources.until(4300);
    active.writer.standBy(sources.nowMs);
    standby.followers = [active];
    expect(sources.takeOver(active, standby, 2, 0)).toBe("found");
    const first = active.blocks.splice(0);
    expect(sources.until(6100).takeOver(standby, active, 3)).toBe("found");
    standby.writer.standBy(sources.nowMs);
    sources.until(25_000);
    expect(standby.blocks[0]).toMatchObject({ epoch: 2, sequence: first.length });
    expect(served([1, first], [1, standby.blocks], [1, active.blocks])).toEqual(served([1, alone.blocks]));
  });

  test("a takeover at the end of a looped file leaves the one discontinuity of the loop", () => {
    const file = clip.slice(0, 110);
    // The date after a discontinuity is the time of day at the source that marks it.
    const undated = ({ stream, segments }) => [stream, segments.map((segment) => ({ ...segment, tags: [] }))];
    for (let atMs = 4340; atMs <= 4500; atMs += 20) {
      const sources = new Sources();
      const [active, standby] = [0, 130].map((fromMs) => {
        const source = sources.add({ stripes: 3 + Math.sign(fromMs) }).receive(file, fromMs);
        return source.at(fromMs + 4370, (nowMs) => source.writer.interrupt(nowMs)).receive(file, fromMs + 4440);
      });
      active.begin(1).followers = [standby];
      sources.until(atMs);
      const followed = active.blocks.length;
      expect(sources.takeOver(active, standby, 2)).toBe("found");
      sources.until(15_000);
      for (const overlap of [0, 1, 2]) {
        const edge = served([1, active.blocks.slice(0, followed + overlap)], [1, standby.blocks]);
        expect(undated(edge)).toEqual(undated(served([1, active.blocks])));
      }
    }
  });

  test("a lead of several seconds is made up slowly, after one short burst", () => {
    const { sources, active, standby } = pair(clip, 0, 4000);
    expect(sources.until(8000).takeOver(active, standby, 2)).toBe("found");
    const bytesAMs = Buffer.concat(clip).length / 14_000;
    for (const afterMs of [0, 3000]) {
      sources.until(8500 + afterMs);
      const sentMs = standby.blocks.reduce((sum, { payload }) => sum + payload.length, 0) / bytesAMs;
      expect(Math.abs(sentMs - burstLimitMs(LATENCY_MS) - CATCH_UP_SPEED * afterMs)).toBeLessThan(100);
    }
  });

  test("an input that is behind and then stops is waited for only briefly", () => {
    const { sources, active, standby } = pair(clip.slice(0, 120), 400);
    expect(sources.until(5100).takeOver(active, standby, 2, 0)).toBe("absent");
    expect(sources.nowMs).toBeGreaterThan(5500);
    expect(sources.nowMs).toBeLessThan(6100);
  });

  test("other bytes begin a new log at a keyframe that has already come, after one discontinuity", () => {
    const { sources, active, standby } = pair(new Muxer().clip(9000, { gopMs: 2000, startMs: 77 }), 4600);
    sources.until(4500);
    active.writer.standBy(sources.nowMs);
    expect(sources.takeOver(active, standby, 2)).toBe("absent");
    sources.until(5000);
    expect(standby.blocks[0]).toMatchObject({ offset: 0, segment: 6, discontinuities: 1, entryPoint: {} });
    expect(standby.blocks[0].segmentStart.targetDurationMs).toBe(2000);
    standby.writer.numberOnFrom({ epoch: 1, track: 0, segment: 5, discontinuities: 0, targetDurationMs: 2000 }, 5000);
    standby.writer.numberOnFrom({ epoch: 2, track: 0, segment: 6, discontinuities: 1, targetDurationMs: 2000 }, 5000);
    sources.until(13_000);
    const { segments } = served([1, active.blocks], [2, standby.blocks]);
    expect(segments.map(({ segment }) => segment)).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9]);
    expect(segments.map(({ discontinuities }) => discontinuities)).toEqual([0, 0, 0, 0, 0, 1, 1, 1, 1]);
  });

  test("a broken connection stays out of the log for 1.5 s while a standby has the same bytes", () => {
    const sources = new Sources();
    const active = sources.add().receive(clip.slice(0, 60)).receive(clip, 2600).begin(1);
    active.writer.holdsAtBreak = true;
    active.at(2400, (nowMs) => active.writer.interrupt(nowMs, true));
    sources.until(3899);
    expect(active.writer.isHolding(sources.nowMs)).toBe(true);
    expect(served([1, active.blocks]).stream).toBe(digest(...clip.slice(0, 60)));
    expect(active.blocks.at(-1).segment).toBe(3);
    sources.until(3900);
    expect(active.blocks.at(-1)).toMatchObject({ segment: 4, discontinuities: 1 });
  });
});

describe("an HLS origin", () => {
  const LINES = { tags: [], dateRanges: [], keys: [], map: "", mapKeys: [], attachments: [] };
  const LADDER = [
    [1, 188 * 400, "ts"],
    [2, 188 * 150, "ts"],
    [3, 9001, "m4s"],
    [4, 40, "vtt"],
  ];

  /** Has a source read the segments from `first` to 11, each of which the origin lists at twice its number in seconds. */
  function read(source, tracks, first, delayMs, salt = "") {
    const starts = new Map(tracks.map(([track]) => [track, { segment: first, discontinuities: 0 }]));
    source.pacer.begin({ starts, isLoop: false, isLive: true, ladder: "", targetDurationMs: 2000 });
    for (let segment = first; segment < 12; segment++) {
      for (const [track, size, extension] of tracks) {
        const bytes = Buffer.alloc(size, `${salt}${track}/${segment} `);
        const kind = { extension, leads: track <= 1, isPlain: extension === "ts" };
        const fingerprint = fingerprintOf(segment, bytes);
        const bundle = { ...LINES, ...kind, size, durationMs: 2000, targetDurationMs: 2000, fingerprint };
        const atOrigin = { segment, discontinuities: Number(first < 9 && segment >= 9) };
        // Only the first segment is fetched late. The schedule that it sets keeps the source behind.
        const atMs = 2000 * segment + (segment === first ? delayMs : delayMs / 4);
        source.at(atMs, (nowMs) => source.pacer.add(track, { bundle, bytes }, atOrigin, nowMs));
      }
    }
    return source;
  }

  test.each([
    ["one playlist", [[0, 188 * 300, "ts"]]],
    ["a ladder", LADDER],
  ])("with %s goes on at the same byte of each track", (_name, tracks) => {
    for (let seed = 1; seed <= 10; seed++) {
      const [random, sources] = [seededRandom(seed), new Sources()];
      const active = read(sources.add(), tracks, 0, 1900 * random()).begin(1);
      const standby = read(sources.add({ stripes: 3, bitrateBps: 2e6 }), tracks, 2, 1900 * random());
      sources.until(4000 + 1000 * random());
      active.followers = [standby];
      expectSeamless(sources, active, standby, random, [11_000, 20_000], 40_000);
    }
  });

  test("a takeover at the start of a run keeps the numbers of the tracks that the log has yet to begin", () => {
    for (let atMs = 23_900; atMs <= 26_300; atMs += 300) {
      const sources = new Sources();
      const [active, standby] = [sources.add(), sources.add({ stripes: 3 })];
      for (const source of [active, standby])
        read(source, LADDER, 0, 0).at(23_000, () => read(source, LADDER, 10, 0, "again"));
      active.begin(1).followers = [standby];
      sources.until(atMs);
      const followed = active.blocks.length;
      expect(sources.takeOver(active, standby, 2)).toBe("found");
      sources.until(35_000);
      expect(served([1, active.blocks.slice(0, followed)], [1, standby.blocks])).toEqual(served([1, active.blocks]));
    }
  });

  test("a standby that is behind hurries, and so need not be waited for", () => {
    const sources = new Sources();
    const active = read(sources.add(), LADDER, 0, 0).begin(1);
    const standby = read(sources.add(), LADDER, 2, 1600);
    active.followers = [standby];
    expect(standby.writer.locate(sources.until(9000).nowMs)).toBe("found");
  });

  test("other bytes begin a new log at whole bundles, after one discontinuity", () => {
    const sources = new Sources();
    const active = read(sources.add(), LADDER, 0, 0).begin(1);
    const standby = read(sources.add(), LADDER, 1, 0, "other");
    active.followers = [standby];
    sources.until(6700);
    active.writer.standBy(sources.nowMs);
    expect(standby.writer.hasSameBytes(sources.nowMs)).toBe(false);
    expect(sources.takeOver(active, standby, 2)).toBe("absent");
    sources.until(30_000);
    const { segments } = served([1, active.blocks], [2, standby.blocks]);
    // The second discontinuity is the origin's own.
    for (const [track] of LADDER) {
      const own = segments.filter(({ name }) => name.split("-")[1] === `${track}`);
      expect(own.map(({ segment, discontinuities, isWhole }) => [segment, discontinuities, isWhole])).toEqual(
        Array.from({ length: 12 }, (_, index) => [index + 1, Number(index >= 3) + Number(index >= 9), true]),
      );
    }
  });
});
