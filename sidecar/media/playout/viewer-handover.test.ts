import { expect, onTestFinished, test, vi } from "vitest";
import { turns } from "../../../common/http/testing/client.ts";
import { servedEdge } from "./testing/served-edge.ts";
import { ViewerHandover } from "./viewer-handover.ts";

function handoverIn(scope, state = {}) {
  const players = { hasFullPlaylists: false, hasHlsViewers: true, expectsHlsRequest: true, viewers: 0, ...state };
  const http = { busy: 0, endKeepAlive: vi.fn(), stopListening: vi.fn() };
  return { handover: new ViewerHandover(scope, players, http), players, http };
}

/** Starts a drain on a fake clock. The result moves the clock on, and says whether the drain is over. */
function draining(handover) {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  let isOver = false;
  void handover.drain().then(() => (isOver = true));
  return async (ms) => (await vi.advanceTimersByTimeAsync(ms), isOver);
}

test.for([
  ["cluster", { nodeHasEdge: false }, true],
  ["node", { nodeHasEdge: true }, true],
  ["node", { nodeHasEdge: false }, false],
  ["cluster", undefined, false],
  [undefined, { nodeHasEdge: true }, false],
])("an edge of scope %s that is told %j waits for full playlists: %s", ([scope, others, waits]) => {
  const { handover } = handoverIn(scope);
  handover.onWelcome(others, 0);
  expect(handover.isFilling(true, 1)).toBe(waits);
});

test.for([
  ["with full playlists", true, true, 1],
  ["without input", false, false, 1],
  ["after 90 s", false, true, 90_000],
])("the wait ends %s, and a new source does not begin it again", ([, hasFullPlaylists, hasInput, atMs]) => {
  const { handover, players } = handoverIn("cluster", { hasFullPlaylists });
  handover.onWelcome({}, 0);
  expect(handover.isFilling(hasInput, atMs)).toBe(false);
  players.hasFullPlaylists = false;
  handover.onWelcome({}, atMs);
  expect(handover.isFilling(true, atMs + 1)).toBe(false);
});

test.for([
  ["has no HLS viewers", "node", false],
  ["is behind no Service", undefined, true],
])("an edge that %s stops at once", async ([, scope, hasHlsViewers]) => {
  expect(await draining(handoverIn(scope, { hasHlsViewers }).handover)(0)).toBe(true);
});

test("a drain lasts until players have gone and their requests are answered, but not for continuous streams", async () => {
  const { handover, players, http } = handoverIn("node", { viewers: 3 });
  const isOverAfter = draining(handover);
  expect([await isOverAfter(5000), http.endKeepAlive.mock.calls.length]).toEqual([false, 1]);
  [players.expectsHlsRequest, http.busy] = [false, 4];
  expect(await isOverAfter(5000)).toBe(false);
  http.busy = 3;
  expect(await isOverAfter(100)).toBe(true);
});

test("an edge that is still asked after 18 s stops listening, and gives the requests under way 2 s more", async () => {
  const { handover, http } = handoverIn("node");
  http.busy = 1;
  const isOverAfter = draining(handover);
  const stateAfter = async (ms) => [await isOverAfter(ms), http.stopListening.mock.calls.length];
  expect(await stateAfter(17_900)).toEqual([false, 0]);
  expect(await stateAfter(2000)).toEqual([false, 1]);
  expect(await stateAfter(100)).toEqual([true, 1]);
});

test("once keep-alive has ended, a request that waits is answered in full, and is the last on its connection", async () => {
  const { open, http, playTo } = await servedEdge();
  const player = open();
  expect((await player.get("/live.m3u8")).headers.connection).toBe("keep-alive");
  const reloaded = player.get("/live.m3u8?_HLS_msn=3&_HLS_part=1");
  await turns(20);
  http.endKeepAlive();
  playTo(3, 2);
  expect(await reloaded).toMatchObject({ status: 200, headers: { connection: "close" } });
  expect(await player.closed).toBe("closed");
});

test("a file that an edge a little further on has listed is waited for, and any other that is missing is refused", async () => {
  const { open, playTo } = await servedEdge();
  const statusOf = async (name) => (await open().get(`/segments/${name}`)).status;
  const near = ["1-3.2.ts", "1-3.ts", "1-4.0.ts", "1-4.ts", "1-3.9.ts"].map(statusOf);
  const others = ["1-6.ts", "0-4.ts", "1-2.9.ts", "1-7-4.ts"];
  expect(await Promise.all(others.map(statusOf))).toEqual([404, 404, 404, 404]);
  playTo(5, 1);
  expect(await Promise.all(near)).toEqual([200, 200, 200, 200, 404]);
});

test("a server that stops listening closes an idle connection, and still answers a request that waits", async () => {
  const { open, http, playTo } = await servedEdge();
  const [idle, waiting] = [open(), open()];
  await idle.get("/live.m3u8");
  http.endKeepAlive();
  const part = waiting.get("/segments/1-3.1.ts");
  while (http.busy === 0) await turns(1);
  await turns(20);
  http.stopListening();
  expect([await idle.closed, await open().closed]).toEqual(["closed", "closed"]);
  playTo(3, 2);
  expect((await part).status).toBe(200);
});
