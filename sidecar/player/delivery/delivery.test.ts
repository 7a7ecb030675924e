import { expect, onTestFinished, test } from "vitest";
import { until } from "../../../e2e/support/until.ts";
import { mediaPlaylist, Origin } from "../../media/testing/origin.ts";
import { Delivery } from "./delivery.ts";
import { textOf } from "./download.ts";

const BYTES = "the same bytes everywhere";
const playlist = (segments) => mediaPlaylist(Array.from({ length: segments }, (_, at) => `segments/${at}.ts`));
/** No server that is meant to answer takes this long, however busy the machine. */
const ENDLESS_MS = 100_000;

/** Two edges and a portal, all with the same stream, and a viewer who plays from the first edge. */
async function site() {
  const servers = await Promise.all([0, 1, 2].map(() => Origin.start(onTestFinished)));
  for (const { files } of servers)
    files
      .set("/streamz", "OK")
      .set("/multivariant.m3u8", "#EXTM3U\n")
      .set("/live-0.m3u8", playlist(3))
      .set("/a.ts", BYTES);
  const [first, second, portal] = servers;
  const delivery = new Delivery(portal.url("/"), "the-id");
  delivery.offer([first.url("/")]);
  await until("an edge", () => (delivery.probe(), delivery.hasEdge));
  const get = async (path, patienceMs = ENDLESS_MS) => {
    const { signal } = new AbortController();
    const answer = await delivery.get({ path, headers: {}, patienceMs, signal, onProgress: () => undefined });
    return answer && textOf(answer);
  };
  return { first, second, portal, delivery, get };
}

test.for([
  ["hangs", 20, () => undefined],
  ["hangs within a body", 20, (response) => response.writeHead(200, { "content-length": 99 }).write("the")],
  ["drops the connection", ENDLESS_MS, (response) => response.destroy()],
  ["refuses", ENDLESS_MS, (response) => response.writeHead(503).end()],
])("a viewer whose edge %s gets the whole file from the portal", async ([, patienceMs, fault]) => {
  const { first, portal, delivery, get } = await site();
  expect([await get("a.ts"), portal.requests.length]).toEqual([BYTES, 0]);
  first.intercept = (_request, response) => (fault(response), true);
  // An edge that sends its first bytes after the portal was asked is given another chance.
  await until(
    "the edge to be left",
    async () => (expect(await get("a.ts", patienceMs)).toBe(BYTES), !delivery.hasEdge),
  );
  const asked = first.count("/a.ts");
  expect([await get("a.ts"), first.count("/a.ts")]).toEqual([BYTES, asked]);
});

test("a viewer keeps an edge that lacks one file, that the portal no longer offers, or whose stream has stopped", async () => {
  const { first, second, portal, delivery, get } = await site();
  portal.files.set("/old.ts", "old");
  expect(await get("old.ts")).toBe("old");
  delivery.offer([second.url("/")]);
  for (const server of [first, second, portal])
    server.intercept = ({ path }, response) => path === "/live-0.m3u8" && response.writeHead(503).end("stopped");
  expect(await get("live-0.m3u8")).toBe("stopped");
  expect([await get("a.ts"), first.count("/a.ts"), second.count("/a.ts"), portal.count("/a.ts")]).toEqual([
    BYTES,
    1,
    0,
    0,
  ]);
});

test("a viewer leaves an edge whose playlist stands, and returns only when it has caught up", async () => {
  const { first, portal, delivery, get } = await site();
  await get("live-0.m3u8");
  portal.files.set("/live-0.m3u8", playlist(5));
  await until("the portal's playlist", async () => (await get("live-0.m3u8")) === playlist(5));
  const asked = first.count("/live-0.m3u8");
  await until("two probes", () => (delivery.probe(), first.count("/live-0.m3u8") >= asked + 2));
  expect(delivery.hasEdge).toBe(false);
  first.files.set("/live-0.m3u8", playlist(5));
  await until("the return", () => (delivery.probe(), delivery.hasEdge));
});

test("an edge that was left serves again at once if the portal fails", async () => {
  const { first, portal, delivery, get } = await site();
  const refuse = (_request, response) => response.writeHead(503).end();
  first.intercept = refuse;
  expect([await get("a.ts"), delivery.hasEdge]).toEqual([BYTES, false]);
  [first.intercept, portal.intercept] = [() => false, refuse];
  expect([await get("a.ts"), delivery.hasEdge]).toEqual([BYTES, true]);
});

test("the session's id goes with the first playlists, and never with a file", async () => {
  const { first, get } = await site();
  for (const path of ["multivariant.m3u8", "live-0.m3u8?_HLS_msn=3", "a.ts"]) await get(path);
  expect(first.requests.slice(-3).map(({ query }) => Object.fromEntries(query))).toEqual([
    { CMCD: 'sid="the-id"' },
    { _HLS_msn: "3", CMCD: 'sid="the-id"' },
    {},
  ]);
});
