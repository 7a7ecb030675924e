import { expect, test } from "vitest";
import { turns } from "../../../common/http/testing/client.ts";
import { servedEdge } from "./testing/served-edge.ts";

const [IDLE, SATURATED] = [
  { utilisation: 0, waitMs: 0 },
  { utilisation: 1, waitMs: 400 },
];
const statusOf = async (answer) => (await answer).status;

/** An edge with 70 players, which has no CPU for more. */
async function fullEdge(prepare = async () => undefined) {
  const edge = await servedEdge();
  const players = Array.from({ length: 70 }, edge.open);
  await Promise.all(players.map(({ get }) => get("/live.m3u8")));
  await prepare(edge);
  edge.measure(SATURATED);
  return { ...edge, players };
}

test("a full edge refuses new viewers and counts them, while its players and its probes go on", async () => {
  const { open, players, refusals, measure } = await fullEdge();
  for (const path of ["/live.m3u8", "/live.ts"]) {
    const { status, headers, body } = await open().get(path);
    expect([status, headers["cache-control"], headers["access-control-allow-origin"]]).toEqual([503, "no-store", "*"]);
    expect(`${headers["retry-after"]} ${body}`).toMatch(/^([5-9]|10) This edge has no CPU to spare/);
  }
  expect(refusals).toEqual(["cpu", "cpu"]);
  const going = [
    players[0].get("/live.m3u8"),
    open().get("/live.m3u8?_HLS_msn=3&_HLS_part=0"),
    open().get("/segments/1-2.ts"),
    open().get("/healthz"),
  ];
  expect(await Promise.all(going.map(statusOf))).toEqual([200, 200, 200, 200]);
  measure(IDLE);
  expect(await statusOf(open().get("/live.ts"))).toBe(200);
});

test("a player that connects anew for each playlist keeps its place, and makes none for another", async () => {
  const { open, players } = await fullEdge();
  let player = players[0];
  for (let reload = 0; reload < 3; reload++) {
    player.socket.end();
    await player.closed;
    await turns(3);
    player = open();
    expect([await statusOf(player.get("/live.m3u8")), await statusOf(open().get("/live.m3u8"))]).toEqual([200, 503]);
  }
});

test("behind a proxy, a viewer is known by its own address and not by the proxy's connection", async () => {
  const { open, players } = await fullEdge(({ open }) =>
    open().get("/live.m3u8", "X-Forwarded-For: 10.0.0.1, 10.9.9.1"),
  );
  expect(await statusOf(open().get("/live.m3u8", "X-Forwarded-For: 10.0.0.1, 10.9.9.2"))).toBe(200);
  expect(await statusOf(players[0].get("/live.m3u8", "X-Forwarded-For: 10.0.0.2"))).toBe(503);
});

test("players that have asked for nothing for 30 s no longer count", async () => {
  const { open, skip, measure } = await fullEdge();
  skip(31_000);
  measure(SATURATED);
  expect(await statusOf(open().get("/live.ts"))).toBe(200);
});

test("a crowd that comes at once is admitted in steps, and none of it is refused", async () => {
  const { open, measure, playout, parsed } = await servedEdge();
  const answers = Array.from({ length: 220 }, () => statusOf(open().get("/live.ts")));
  while (parsed.length < 220) await turns(1);
  expect(playout.viewers).toBe(200);
  measure(IDLE);
  expect(new Set(await Promise.all(answers))).toEqual(new Set([200]));
});
