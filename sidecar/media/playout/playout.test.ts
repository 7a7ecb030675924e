import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { listenerFor } from "../../../common/http/routing.ts";
import { parsed } from "../testing/playlists.ts";
import { Muxer, Packaged } from "../testing/streams.ts";
import { Playout } from "./playout.ts";

const CONFIG = { latencyMs: 3000 };
const { blocks: BLOCKS } = new Packaged().feed(new Muxer().clip(6000));

async function edge(blocks = BLOCKS) {
  const onDropped = vi.fn();
  const playout = new Playout({ onViewerDropped: onDropped });
  const server = createServer(listenerFor([playout.routes], console.error)).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  onTestFinished(() => playout.close());
  const waiting = [...blocks];
  const get = (path, headers, method) =>
    fetch(`http://127.0.0.1:${server.address().port}/${path}`, { headers, method });
  return {
    server,
    playout,
    onDropped,
    get,
    /** Sends a request, and returns when the edge has read it. */
    ask: async (path) => ({ answer: get(path), asked: await once(server, "request") }),
    /** Plays up to the first block of a part. */
    playTo(segment, part) {
      const end = waiting.findIndex((block) => block.segment === segment && block.part === part);
      for (const block of waiting.splice(0, end + 1)) playout.play(block, CONFIG);
      return this;
    },
  };
}

const headersOf = (response, ...names) => [response.status, ...names.map((name) => response.headers.get(name))];
const bytesOf = async (response) => Buffer.from(await response.arrayBuffer());

test("a held request whose answer throws fails alone", async () => {
  const { ask, playTo, get, playout } = (await edge()).playTo(3, 0);
  const { answer } = await ask("live.m3u8?_HLS_msn=3&_HLS_part=0");
  playTo(3, 1);
  vi.spyOn(playout.segments, "playlist").mockImplementationOnce(() => {
    throw new Error("a fault in a playlist");
  });
  expect([(await answer).status, (await get("live.m3u8")).status]).toEqual([500, 200]);
});

test("a blocking reload and a request for the hinted part are answered when that part is done, and not before", async () => {
  const { ask, playTo, get } = (await edge()).playTo(3, 0);
  const [playlist, part] = [await ask("live.m3u8?_HLS_msn=3&_HLS_part=1"), await ask("segments/1-3.0.ts")];
  const whole = await ask("live.m3u8?_HLS_msn=3");
  playTo(3, 1);
  await part.answer;
  expect([playlist, part, whole].map(({ asked: [, response] }) => response.headersSent)).toEqual([false, true, false]);
  playTo(3, 2);
  expect(parsed(await (await playlist.answer).text()).preloadSegment.parts).toHaveLength(2);
  playTo(4, 1);
  expect(parsed(await (await whole.answer).text()).segments).toHaveLength(3);
  const [first, segment] = [await bytesOf(await part.answer), await bytesOf(await get("segments/1-3.ts"))];
  expect(first.length > 0 && segment.subarray(0, first.length).equals(first)).toBe(true);
});

test("a part beyond a segment's last means the next segment's first", async () => {
  const { ask, playTo } = (await edge()).playTo(3, 0);
  const { answer, asked } = await ask("live.m3u8?_HLS_msn=2&_HLS_part=9");
  expect(asked[1].headersSent).toBe(false);
  playTo(3, 1);
  expect(headersOf(await answer, "cache-control")).toEqual([200, "max-age=2"]);
});

test("a blocking request that cannot be met is refused at once", async () => {
  const { get } = (await edge()).playTo(3, 1);
  const queries = [
    "_HLS_part=1",
    "_HLS_msn=x",
    "_HLS_msn=1&_HLS_part=-1",
    "_HLS_msn=1&_HLS_msn=2",
    "_HLS_msn=6",
    "_HLS_msn=1",
  ];
  const answers = await Promise.all(queries.map((query) => get(`live.m3u8?${query}`)));
  expect(answers.map(({ status }) => status)).toEqual([400, 400, 400, 400, 400, 200]);
});

test("a playlist that has stopped is not served as live", async () => {
  const { get } = (await edge()).playTo(3, 1);
  const later = vi.spyOn(performance, "now").mockReturnValue(performance.now() + 9500);
  onTestFinished(() => later.mockRestore());
  expect(headersOf(await get("live.m3u8"), "retry-after", "cache-control")).toEqual([503, "2", "no-store"]);
});

test("segments take ranges and validators, and HEAD has the headers of GET", async () => {
  const { get } = (await edge()).playTo(3, 1);
  const path = "segments/1-2.ts";
  const response = await get(path);
  const [bytes, etag] = [await bytesOf(response), response.headers.get("etag")];
  const names = ["content-type", "content-length", "accept-ranges", "cache-control"];
  expect(headersOf(response, ...names)).toEqual([
    200,
    "video/mp2t",
    `${bytes.length}`,
    "bytes",
    "max-age=60, immutable",
  ]);
  for (const one of [path, "live.m3u8"])
    expect(headersOf(await get(one, {}, "HEAD"), ...names)).toEqual(headersOf(await get(one), ...names));

  const ranged = await get(path, { range: "bytes=188-375", "if-range": etag });
  expect(headersOf(ranged, "content-range")).toEqual([206, `bytes 188-375/${bytes.length}`]);
  expect(await bytesOf(ranged)).toEqual(bytes.subarray(188, 376));
  expect(await bytesOf(await get(path, { range: "bytes=-10" }))).toEqual(bytes.subarray(-10));
  expect(headersOf(await get(path, { range: "bytes=9999999-" }), "content-range")).toEqual([
    416,
    `bytes */${bytes.length}`,
  ]);
  const others = [{ range: "bytes=0-1", "if-range": '"old"' }, { range: "lines=1-2" }, { range: "bytes=0-1,9-10" }];
  for (const headers of others) expect((await bytesOf(await get(path, headers))).length).toBe(bytes.length);
  const probed = await get(path, { range: "bytes=0-1" }, "HEAD");
  expect(headersOf(probed, "content-length", "content-range")).toEqual([200, `${bytes.length}`, null]);
});

test("every route evaluates preconditions, and a refusal has none of the segment's headers", async () => {
  const { get } = (await edge()).playTo(3, 1);
  const [path, etag] = ["segments/1-2.ts", '"1-2.ts"'];
  const answerTo = async (headers) => headersOf(await get(path, headers), "etag", "cache-control", "content-type");
  const unchanged = await answerTo({ "if-none-match": etag, "cache-control": "no-cache", range: "bytes=9999999-" });
  expect(unchanged).toEqual([304, etag, "max-age=60, immutable", null]);
  const refusal = [null, "no-store", "text/plain; charset=utf-8"];
  expect(await answerTo({ "if-match": '"old"' })).toEqual([412, ...refusal]);
  expect(await answerTo({ "if-match": etag, range: "bytes=9999999-" })).toEqual([416, ...refusal]);
  for (const one of ["live.m3u8", "live-0.m3u8", "live.ts", "segments/9-9.ts"]) {
    const answers = [await get(one, { "if-none-match": "*" }), await get(one, { "if-match": etag })];
    expect(answers.map(({ status }) => status)).toEqual(one.includes("9") ? [404, 404] : [304, 412]);
  }
});

test("a page on another site may ask for anything, and no cache keeps a refusal", async () => {
  const { get } = (await edge()).playTo(3, 1);
  const paths = ["live.m3u8", "live.ts", "segments/1-1.ts", "segments/9-9.ts", "live-0.m3u8", "multivariant.m3u8"];
  const answers = await Promise.all(paths.map((path) => get(path, {}, "HEAD")));
  expect(answers.map((one) => headersOf(one, "access-control-allow-origin", "cache-control").join(" "))).toEqual([
    "200 * no-cache",
    "200 * no-store",
    "200 * max-age=60, immutable",
    "404 * no-store",
    "200 * no-cache",
    "200 * no-cache",
  ]);
  const preflight = await get("segments/1-1.ts", { "access-control-request-headers": "range" }, "OPTIONS");
  expect(headersOf(preflight, "access-control-allow-origin", "access-control-allow-headers")).toEqual([204, "*", "*"]);
  expect(headersOf(await get("live.m3u8", {}, "POST"), "allow")).toEqual([405, "GET, HEAD, OPTIONS"]);
});

test("a download of a segment that stops reading is cut off", async () => {
  // Larger than any socket buffer.
  const { server, playout, onDropped } = (
    await edge(BLOCKS.with(1, { ...BLOCKS[1], payload: Buffer.alloc(30e6) }))
  ).playTo(2, 0);
  const socket = connect(server.address().port, "127.0.0.1").on("error", () => undefined);
  onTestFinished(() => socket.destroy());

  socket.pause().write("GET /segments/1-1.ts HTTP/1.1\r\nHost: edge\r\n\r\n");
  await vi.waitFor(() => expect(onDropped).toHaveBeenCalledOnce(), { timeout: 40_000 });
  expect(playout.viewersCutOff).toBe(1);
  expect(await new Promise((resolve) => server.getConnections((_error, count) => resolve(count)))).toBe(0);
});
