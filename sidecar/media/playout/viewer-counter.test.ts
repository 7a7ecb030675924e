import { once } from "node:events";
import { expect, test } from "vitest";
import { until } from "../../../e2e/support/until.ts";
import { servedEdge } from "./testing/served-edge.ts";
import { ViewerCounter } from "./viewer-counter.ts";

const LADDER = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="en",URI="live-3.m3u8"
#EXT-X-MEDIA:GROUP-ID="s",TYPE=SUBTITLES,NAME="en",URI="live-4.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=1,AUDIO="a"
live-1.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=2,AUDIO="a"
live-2.m3u8
`;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** A counter on a clock that the test moves. */
function counting(stream = {}) {
  const counter = new ViewerCounter(0);
  let nowMs = 0;
  const wait = (ms) => counter.review((nowMs += ms), { ladder: "", targetDurationMs: 2000, ...stream });
  wait(0);
  return {
    counter,
    wait,
    take: (socket, name, ...headers) =>
      counter.notePrepared(counter.mediaOf(name), 100, socket, ["GET", ...headers, ""].join("\r\n")),
    reload: (socket, url = "/live.m3u8", headers = {}) => counter.notePlaylist({ socket, url, headers }),
    viewers: () => counter.viewers.hls + counter.viewers.stream,
  };
}

const proxy = {};
test.for([
  ["keep a connection each", (own) => own],
  ["open a connection for each request", () => ({})],
  ["share one connection of a proxy", () => proxy],
])("300 players who %s are 300 viewers, from their first burst until 10 s after they go", ([, socketOf]) => {
  const { take, reload, wait, viewers } = counting();
  const players = times(300, () => ({}));
  const play = (some, ...segments) => {
    for (const own of some) {
      reload(socketOf(own));
      for (const segment of segments) take(socketOf(own), `1-${segment}.ts`);
    }
    wait(2000);
    return viewers();
  };
  expect([play(players, 1, 2, 3), ...times(8, (step) => play(players, 4 + step))]).toEqual(times(9, () => 300));
  expect(times(6, (step) => play(players.slice(0, 10), 12 + step))).toEqual([300, 300, 300, 300, 10, 10]);
});

test("low-latency players with two connections, ordinary ones and ones who have rewound count once each", () => {
  const { take, reload, wait, viewers } = counting();
  const counts = times(12, (step) => {
    for (let part = 0; part < 6; part++) times(20, () => (reload({}), take({}, `1-${900 + step}.${part}.ts`)));
    times(7, () => take({}, `1-${900 + step}.ts`));
    times(5, (player) => take({}, `1-${100 * player + step}.ts`));
    wait(2000);
    return viewers();
  });
  expect(new Set(counts)).toEqual(new Set([32]));
});

test("a player with separate audio and subtitles, who changes rendition and skips a segment, is one viewer", () => {
  const { take, wait, viewers } = counting({ ladder: LADDER });
  for (const segment of [1, 2, 4, 5, 6]) {
    for (const name of [`1-${1 + (segment % 2)}-${segment}.m4s`, `1-3-${segment}.m4s`, `1-4-${segment}.vtt`])
      take({}, name);
    take({}, "0123456789abcdef0123.mp4");
    wait(2000);
    expect(viewers()).toBe(1);
  }
  times(2, () => take({}, "1-3-7.m4s"));
  expect(viewers()).toBe(2);
});

test("a player of the picture and one language, as an edge repackages them, is one viewer", () => {
  const { take, viewers } = counting();
  for (const segment of [1, 2]) for (const track of [41, 42]) take({}, `1-${track}-${segment}.m4s`);
  expect(viewers()).toBe(1);
});

test("polling a playlist makes no viewer, and fetching one segment over and over makes one", () => {
  const [polled, hammered, socket] = [counting(), counting(), {}];
  times(50, () => polled.reload({}));
  times(500, () => hammered.take(socket, "1-1.ts"));
  expect([polled.viewers(), hammered.viewers()]).toEqual([0, 1]);
});

test("a player of long segments stays a viewer between two of them", () => {
  const { take, wait, viewers } = counting({ targetDurationMs: 10_000 });
  take({}, "1-1.ts");
  expect([15_000, 6000].map((ms) => (wait(ms), viewers()))).toEqual([1, 0]);
});

test.for([
  ["nothing", "", [], {}, 3],
  ["a CMCD query on a playlist", "?CMCD=sid%3D%22a-1%22", [], {}, 1],
  ["that query, but through a proxy", "?CMCD=sid%3D%22a-1%22", [], { via: "1.1 proxy" }, 3],
  ["a CMCD header", "", ['CMCD-Session: sf=h,sid="a-1"'], {}, 1],
  ["Apple's header", "", ["X-Playback-Session-Id: 7F1C"], {}, 1],
])("a player who seeks twice, and is known by %s", ([, query, headers, playlistHeaders, expected]) => {
  const { take, reload, viewers } = counting();
  const socket = {};
  for (const segment of [500, 100, 300]) {
    reload(socket, `/rewind.m3u8${query}`, playlistHeaders);
    take(socket, `1-${segment}.ts`, ...headers);
  }
  expect(viewers()).toBe(expected);
});

test("two pages on one connection are two viewers", () => {
  const { take, reload, viewers } = counting();
  const socket = {};
  for (const sid of ["a", "b"]) reload(socket, `/live.m3u8?CMCD=sid%3D%22${sid}%22`);
  for (const segment of [1, 1, 2, 2]) take(socket, `1-${segment}.ts`);
  expect(viewers()).toBe(2);
});

test("a continuous stream counts while it carries bytes, and once across a reconnection", () => {
  const { counter, wait, viewers } = counting();
  const [first, second] = times(2, () => counter.openStream({}));
  const counts = [viewers()];
  first.took(10);
  first.end();
  counts.push(viewers());
  second.took(10);
  counts.push(viewers());
  wait(10_500);
  expect([...counts, viewers(), counter.servedBytes]).toEqual([0, 1, 1, 0, 20]);
});

test("a portal counts by the site of each request, for up to 128 sites, and hands each byte on once", () => {
  const { counter, take } = counting();
  counter.siteOf = ({ headers }) => `site-${headers["x-forwarded-for"]}`;
  times(130, (index) => take(index < 128 ? proxy : {}, "1-1.ts", `X-Forwarded-For: ${index}`));
  const taken = counter.take();
  expect([taken.length, taken[0], taken.at(-1), counter.take()[0].bytes]).toEqual([
    129,
    { site: "site-0", viewers: 1, bytes: 100 },
    { site: "(other)", viewers: 2, bytes: 200 },
    0,
  ]);
});

test("prepared answers and the handlers' count alike, and neither a miss nor a later range makes a viewer", async () => {
  const { playout, http, open, parsed } = await servedEdge();
  http.handlers.unshift(playout.counter.countBytes);
  const [player, other] = [open(), open()];
  const playlist = await player.get("/live.m3u8");
  const names = playlist.body.toString().match(/^segments\/.*/gm);
  const answers = [playlist];
  for (const name of names) answers.push(await player.get(`/${name}`));
  expect([names.length > 1, parsed]).toEqual([true, ["/live.m3u8"]]);
  answers.push(await other.get(`/${names[0]}`, "Range: bytes=188-"), await other.get("/segments/1-999.ts"));
  expect(playout.counter.viewers.hls).toBe(1);
  answers.push(await other.get(`/${names[0]}`, "Range: bytes=0-"));
  await other.get("/healthz");
  expect([playout.counter.viewers.hls, playout.counter.servedBytes]).toEqual([
    2,
    answers.reduce((sum, { body }) => sum + body.length, 0),
  ]);
});

test("an answer that had to wait counts when it begins, however long its player takes to read it", async () => {
  const { playout, http, open } = await servedEdge();
  const held = [];
  http.handlers.unshift((request, response) => {
    playout.counter.noteFile(request, response, request.url.slice(1));
    held.push(response);
  });
  for (const segment of [1, 2]) {
    void open().get(`/1-${segment}.ts`);
    await until("the request", () => held.length === segment);
    expect(playout.counter.viewers.hls).toBe(segment - 1);
    held.at(-1).flushHeaders();
  }
  for (const response of held.toReversed()) await once(response.end(), "close");
  expect(playout.counter.viewers.hls).toBe(1);
});
