// The test setup fails any of these in which a playlist changes its target duration, or shrinks under three of them.
import { expect, test } from "vitest";
import { SegmentCache } from "../playout/segment-cache.ts";
import { NO_LINES } from "../playout/segment.ts";
import { parsed } from "../testing/playlists.ts";
import { Muxer, Packaged } from "../testing/streams.ts";

/** A source that takes turns between a transport stream and an HLS origin, and an edge that has heard it all. */
class Channel {
  edge = new SegmentCache();
  /** The edge's states, without repeats. */
  states = [];
  #streamedMs = 0;

  constructor(targetDurationMs = 0) {
    this.source = new Packaged({ targetDurationMs });
  }

  stream(durationMs, gopMs = 2000) {
    this.source.feed(new Muxer().clip(durationMs, { gopMs, startMs: this.#streamedMs }));
    this.#streamedMs += durationMs;
    return this.#deliver();
  }

  relay(segments, durationMs, lines = {}, clip = Buffer.alloc(376)) {
    const { source } = this;
    const bundle = {
      ...NO_LINES,
      ...lines,
      size: clip.length,
      durationMs,
      targetDurationMs: durationMs,
      extension: "ts",
      attachments: [],
    };
    source.packager.begin({ starts: new Map([[0, { segment: 0, discontinuities: 0 }]]) }, source.nowMs);
    for (let segment = 0; segment < segments; segment++) {
      for (const offset of [0, 188]) {
        const header = { track: 0, offset, bundle: offset === 0 ? bundle : undefined, inStream: false };
        const chunk = { header, payload: clip.subarray(offset, offset + 188), isLast: offset > 0 };
        source.packager.chunk({ ...chunk, atOrigin: { segment, discontinuities: 0 } }, source.nowMs);
        source.wait(durationMs / 2);
      }
    }
    source.packager.interrupt(source.nowMs);
    return this.#deliver();
  }

  edit(targetDurationMs) {
    this.source.packager.configure({ targetDurationMs }, 500e3, 4);
    return this;
  }

  /** The declared target duration and the last segment's, in seconds. */
  get durations() {
    const { targetDuration, segments } = parsed(this.edge.playlist(0));
    return [targetDuration, segments.at(-1).duration];
  }

  #deliver() {
    for (const block of this.source.blocks.splice(0)) {
      this.edge.play(block, 3000, block.timestampMs);
      const state = this.edge.state(0, block.timestampMs);
      if (state !== this.states.at(-1)) this.states.push(state);
    }
    return this;
  }
}

test("a slate that substitutes for an origin keeps its target, at an edge that joins later too", () => {
  const channel = new Channel().relay(8, 6000).stream(2400);
  expect(parsed(channel.edge.playlist(0)).segments.length).toBeGreaterThan(5);
  expect(channel.stream(40_000).durations).toEqual([6, 2]);
  expect(channel.states).toEqual(["early", "live"]);
  channel.edge = new SegmentCache();
  expect(channel.stream(6000).durations).toEqual([6, 2]);
});

test("a playlist begins with room for the segments of an HLS backup", () => {
  const channel = new Channel();
  channel.source.packager.reserve(0, 6000);
  expect(channel.stream(8000).durations).toEqual([6, 2]);
  expect([channel.relay(3, 6000).durations, channel.states]).toEqual([
    [6, 6],
    ["early", "live"],
  ]);
});

test.each([
  ["longer segments than it declares", (channel) => channel.stream(14_000).relay(2, 6000), [6, 6]],
  ["MPEG-TS after fMP4", (channel) => channel.relay(7, 2000, { map: '#EXT-X-MAP:URI="a.mp4"' }).stream(5000), [2, 2]],
])("a playlist that cannot hold %s is withdrawn, and a new one begins", (_name, play, durations) => {
  const channel = play(new Channel());
  expect([channel.states, channel.durations]).toEqual([["early", "live", "stale", "live"], durations]);
});

test("an edit shortens segments at once, and changes the target only in the playlist after a long pause", () => {
  const channel = new Channel(4000).stream(28_000, 4000);
  expect(channel.edit(1000).stream(30_000, 1000).durations).toEqual([4, 1]);
  expect(channel.edit(8000).stream(25_000, 8000).durations).toEqual([4, 4]);
  expect(channel.states).toEqual(["early", "live"]);
  channel.source.wait(40_000);
  expect(channel.stream(17_000, 8000).durations).toEqual([8, 8]);
});

test.each([1000, 6000])(
  "a new source that is set to %i ms keeps the target that edges have listed",
  (targetDurationMs) => {
    const channel = new Channel(2000).stream(14_000);
    channel.source = new Packaged({ epoch: 2, targetDurationMs }).wait(channel.source.nowMs);
    for (const position of channel.edge.positions) channel.source.packager.follow(position, channel.source.nowMs);
    expect([channel.stream(19_000, 6000).durations[0], channel.states]).toEqual([2, ["early", "live"]]);
  },
);

test("a first segment that is interrupted sets a target that the next ones keep", () => {
  const channel = new Channel().stream(2400, 3000);
  channel.source.wait(3100);
  expect([channel.stream(9000, 3000).durations[0], channel.states]).toEqual([2, ["early", "live"]]);
});
