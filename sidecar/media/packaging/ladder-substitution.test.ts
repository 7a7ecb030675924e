// The test setup also holds every version of every variant's playlist to the rules of RFC 8216.
import { expect, test } from "vitest";
import { SegmentCache } from "../playout/segment-cache.ts";
import { bytesIn, NO_LINES } from "../playout/segment.ts";
import { parsed } from "../testing/playlists.ts";
import { Muxer, Packaged } from "../testing/streams.ts";

const VARIANTS = [1, 2];
const LADDER = `#EXTM3U\n${VARIANTS.map((track) => `#EXT-X-STREAM-INF:BANDWIDTH=${track}\nlive-${track}.m3u8\n`).join("")}`;

/** A source that takes turns between its inputs, and an edge that has heard it all. */
class Channel {
  source = new Packaged({ targetDurationMs: 0 });
  edge = new SegmentCache();
  blocks = [];
  /** What `/live.m3u8` has been, and the states of the first variant, each without repeats. */
  entries = [];
  states = [];

  slate(durationMs, gopMs = 2000) {
    this.source.feed(new Muxer().clip(durationMs, { gopMs }));
    return this.#deliver();
  }

  /** Relays some rounds of an origin, in which each segment's bytes are its track's number. */
  origin(rounds, { tracks = VARIANTS, durationMs = 2000, ladder = LADDER, lastRound = tracks, ...lines } = {}) {
    const { source } = this;
    const header = {
      ...NO_LINES,
      size: 376,
      durationMs,
      targetDurationMs: durationMs,
      extension: "ts",
      attachments: [],
    };
    const starts = new Map(tracks.map((track) => [track, { segment: 0, discontinuities: 0 }]));
    source.packager.begin({ starts, isLoop: false }, source.nowMs);
    for (let segment = 0; segment < rounds; segment++) {
      for (const offset of [0, 188]) {
        for (const track of segment === rounds - 1 ? lastRound : tracks) {
          const bundle = offset === 0 ? { ...header, ...lines, ladder: track === 0 ? "" : ladder } : undefined;
          const chunk = { header: { track, offset, bundle }, payload: Buffer.alloc(188, track), isLast: offset > 0 };
          source.packager.chunk({ ...chunk, atOrigin: { segment, discontinuities: 0 } }, source.nowMs);
        }
        source.wait(durationMs / 2);
      }
    }
    source.packager.interrupt(source.nowMs);
    return this.#deliver();
  }

  /** A variant's segments, each as its discontinuity number and what it holds. */
  listed(track) {
    return parsed(this.edge.playlist(track)).segments.map(({ uri, timeline }) => {
      const first = this.edge.find(uri.replace("segments/", ""))?.bytes[0];
      return `${timeline}:${first === 0x47 ? "slate" : (first ?? "gap")}`;
    });
  }

  #deliver() {
    const { edge, entries, states } = this;
    for (const block of this.source.blocks.splice(0)) {
      this.blocks.push(block);
      edge.play(block, 3000, block.timestampMs);
      const entry = edge.newestTrack === 0 ? "media" : edge.ladder;
      if (edge.state(edge.newestTrack, block.timestampMs) !== "early" && entry !== entries.at(-1)) entries.push(entry);
      if (edge.state(1, block.timestampMs) !== states.at(-1)) states.push(edge.state(1, block.timestampMs));
    }
    return this;
  }
}

test.each([
  ["a transport stream", (channel) => channel.slate(4000), "slate"],
  ["an origin with one media playlist", (channel) => channel.origin(2, { tracks: [0] }), "0"],
])("every variant goes on with %s, and then with its own rendition, each time", (_name, backup, held) => {
  const channel = new Channel().origin(8);
  for (const turn of [1, 3]) {
    backup(channel).origin(2);
    for (const track of VARIANTS)
      expect(channel.listed(track)).toEqual(
        [`${turn - 1}:${track}`, `${turn}:${held}`, `${turn + 1}:${track}`].flatMap((one) => [one, one]),
      );
  }
  expect([channel.entries, channel.states]).toEqual([[LADDER], ["early", "live"]]);
});

test("an edge that joins during the slate serves the same ladder, playlists and bytes, then and afterwards", () => {
  const channel = new Channel().origin(8, { durationMs: 3000 }).slate(52_000);
  const [late, joinedAt] = [new SegmentCache(), channel.blocks.findIndex(({ timestampMs }) => timestampMs > 35_000)];
  const served = (edge) => [
    [edge.newestTrack > 0, edge.ladder],
    VARIANTS.map((track) => [edge.playlist(track), edge.window(track).last.bytes.toString("hex")]),
  ];
  channel.blocks.splice(0, joinedAt);
  for (const rounds of [0, 2]) {
    if (rounds > 0) channel.origin(rounds);
    for (const block of channel.blocks.splice(0)) late.play(block, 3000, block.timestampMs);
    expect(served(late)).toEqual(served(channel.edge));
  }
  expect(channel.edge.window(1).targetDurationMs).toBe(3000);
});

test("the variants share one copy of the slate, and list no parts of it", () => {
  const { edge } = new Channel().origin(2).slate(40_000);
  const all = [0, ...VARIANTS].flatMap((track) => edge.window(track).segments);
  expect(bytesIn(all)).toBeLessThan(1.1 * edge.window(0).bytes);
  expect([edge.playlist(0).includes("PART"), edge.playlist(1).includes("PART")]).toEqual([true, false]);
});

test("a variant that was a segment behind lists a gap, so that the variants' numbers agree", () => {
  const channel = new Channel().origin(8, { lastRound: [2] }).slate(2200);
  expect(VARIANTS.map((track) => channel.listed(track).slice(-2))).toEqual([
    ["0:gap", "1:slate"],
    ["0:2", "1:slate"],
  ]);
});

test.each([
  ["a slate whose keyframes are far apart", (channel) => channel.origin(8).slate(21_000, 10_000)],
  ["a slate that was on the air first", (channel) => channel.slate(40_000, 1000).origin(3).slate(6000)],
  [
    "an HLS backup with longer segments",
    (channel) => {
      channel.source.packager.reserve(0, 6000);
      return channel.origin(20).origin(3, { tracks: [0], durationMs: 6000 });
    },
  ],
])("the variants' playlists hold %s", (_name, play) => {
  const channel = play(new Channel()).origin(1);
  expect(channel.states).toEqual(["early", "live"]);
  expect(channel.listed(1).join()).toMatch(/^(?!.*gap).*:(slate|0),\d:1$/);
});

test("a variant's playlist that cannot hold the backup's segments is withdrawn, and a new one begins", () => {
  const channel = new Channel().origin(8).origin(2, { tracks: [0], durationMs: 6000 });
  expect([channel.states, channel.listed(1)]).toEqual([
    ["early", "live", "stale", "live"],
    ["1:0", "1:0"],
  ]);
});

test("the slate is in the clear after encrypted segments", () => {
  const keys = ['#EXT-X-KEY:METHOD=AES-128,URI="segments/a.key"'];
  const { segments } = parsed(new Channel().origin(8, { keys }).slate(2200).edge.playlist(1));
  expect(segments.slice(-2).map(({ key }) => key?.method)).toEqual(["AES-128", undefined]);
});

test.each([
  ["in fMP4", { map: '#EXT-X-MAP:URI="a.mp4"', extension: "m4s" }],
  ["with separate audio", { ladder: `${LADDER}#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="a",URI="live-3.m3u8"\n` }],
])("a ladder %s gives way to the slate's own playlist", (_name, options) => {
  const channel = new Channel().origin(8, options).slate(12_000);
  expect([channel.entries.at(-1), channel.states.at(-1)]).toEqual(["media", "stale"]);
});

test("a new source that starts during the slate returns every variant to its rendition", () => {
  const channel = new Channel().origin(8).slate(5000);
  channel.source = new Packaged({ epoch: 2 }).wait(channel.source.nowMs);
  for (const position of channel.edge.positions) channel.source.packager.follow(position, channel.source.nowMs);
  expect(channel.origin(1).listed(2).slice(-3)).toEqual(["1:slate", "1:slate", "2:2"]);
  expect([channel.entries, channel.states]).toEqual([[LADDER], ["early", "live"]]);
});

test("a ladder's playlists are full once every variant's first segment has left, and its next segments are awaited", () => {
  const isFull = ({ edge, source }) => edge.hasFullPlaylists(source.nowMs);
  const short = [new Channel().origin(6), new Channel().origin(7, { lastRound: [1] })];
  const full = new Channel().origin(7);
  expect([...short, full].map(isFull)).toEqual([false, false, true]);
  const { epoch, segment } = full.edge.window(2).last;
  const isAhead = (by) => full.edge.isAhead(`${epoch}-2-${segment + by}.ts`, full.source.nowMs);
  expect([0, 1, 2, 3].map(isAhead)).toEqual([false, true, true, false]);
});
