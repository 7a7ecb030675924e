import { SignJWT, UnsecuredJWT } from "jose";
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test, vi } from "vitest";
import { publicDerOf } from "../../../common/identity/keys.ts";
import { listenerFor, route } from "../../../common/http/routing.ts";
import { Muxer, Packaged } from "../testing/streams.ts";
import { playerRoutes } from "./player-routes.ts";
import { Playout } from "./playout.ts";
import { PlaybackTokens } from "./playback-tokens.ts";

const [KEY, OTHER_KEY] = [1, 2].map(() => generateKeyPairSync("ed25519").privateKey);
const published = (key) => publicDerOf(key).toString("base64");
const { blocks: BLOCKS } = new Packaged().feed(new Muxer().clip(7000));
const ROUTES = ["", "style.css", "stats", "live.ts", "live.m3u8", "segments/1-2.ts", "segments/1-3.0.ts"];
const [MISSING, EXPIRED, REVOKED, DAMAGED] = [/needs a signed URL/, /has expired/, /been revoked/, /is damaged/];

const inSeconds = (seconds) => Math.floor(Date.now() / 1000) + seconds;
const sign = (claims, key = KEY, alg = "EdDSA") =>
  new SignJWT({ jti: "viewer", exp: inSeconds(60), ...claims }).setProtectedHeader({ alg }).sign(key);

async function edge(config = { key: published(KEY) }) {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval", "Date"] });
  const revoked = new Set(["lost"]);
  const playbackTokens = new PlaybackTokens({ key: () => config.key, isRevoked: (id) => revoked.has(id) });
  const playout = new Playout();
  const health = route("/healthz", (_request, response) => void response.end());
  const handlers = [playbackTokens.check, playout.routes, ...playerRoutes(() => ({})), health];
  const server = createServer(listenerFor(handlers, console.error)).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => {
    server.close().closeAllConnections();
    playbackTokens.close();
    vi.useRealTimers();
  });
  const waiting = [...BLOCKS];
  const play = (count) => {
    for (const block of waiting.splice(0, count)) playout.play(block, { latencyMs: 3000 });
  };
  play(BLOCKS.findIndex(({ segment, part }) => segment === 3 && part === 1) + 1);
  const get = (path, options) => fetch(`http://127.0.0.1:${server.address().port}/${path}`, options);
  return { server, playbackTokens, config, revoked, get, play };
}

async function refusal(answer) {
  const response = await answer;
  const headers = ["cache-control", "access-control-allow-origin"].map((name) => response.headers.get(name));
  expect([response.status, ...headers]).toEqual([403, "no-store", "*"]);
  return response.text();
}

test("a token opens every route, and no answer lets it out as a referrer", async () => {
  const { get } = await edge();
  for (const route of ROUTES) {
    const { status, headers } = await get(`t/${await sign()}/${route}`);
    expect([route, status, headers.get("referrer-policy")]).toEqual([route, 200, "no-referrer"]);
  }
});

test("a query goes through with the token, and the page's URL gets its last slash", async () => {
  const [{ get }, token] = [await edge(), await sign()];
  expect(await (await get(`t/${token}/live.m3u8?_HLS_msn=99`)).text()).toMatch(/too far ahead/);
  const { status, url } = await get(`t/${token}`);
  expect([status, new URL(url).pathname]).toEqual([200, `/t/${token}/`]);
});

const withClaims = (token, claims) =>
  token.replace(/\.[^.]*\./, `.${Buffer.from(JSON.stringify(claims)).toString("base64url")}.`);

test.each([
  ["expired", () => sign({ exp: inSeconds(0) }), EXPIRED],
  ["revoked", () => sign({ jti: "lost" }), REVOKED],
  ["of another channel", () => sign({}, OTHER_KEY), DAMAGED],
  ["given a later expiry", async () => withClaims(await sign(), { exp: inSeconds(9999) }), DAMAGED],
  ["cut short", async () => (await sign()).slice(0, -4), DAMAGED],
  ["not signed", () => new UnsecuredJWT({ exp: inSeconds(60) }).encode(), DAMAGED],
  ["signed with the public key as a secret", () => sign({}, publicDerOf(KEY), "HS256"), DAMAGED],
  ["empty", () => "", DAMAGED],
  ["not even text", () => "%ff%00", DAMAGED],
  ["too long", () => sign({ note: "x".repeat(1500) }), /more than 2048 characters/],
  ["without an expiry", () => sign({ exp: undefined }), /no good exp/],
  ["not good yet", () => sign({ nbf: inSeconds(30) }), /not good yet/],
])("a token that is %s is refused on every route, with the reason", async (_name, make, reason) => {
  const { get } = await edge();
  const token = await make();
  for (const route of ROUTES) expect(await refusal(get(`t/${token}/${route}`))).toMatch(reason);
});

test("without a token only health is served, however the path is spelt", async () => {
  const { get } = await edge();
  for (const route of [...ROUTES, "LIVE.TS", "live.m3u8/", "healthz/..%2flive.ts", `live.ts?/t/${await sign()}/`])
    expect(await refusal(get(route))).toMatch(MISSING);
  expect([(await get("live.ts", { method: "HEAD" })).status, (await get("healthz")).status]).toEqual([403, 200]);
});

test.each([
  ["expires", () => vi.setSystemTime(Date.now() + 60_000), EXPIRED],
  ["is revoked", ({ revoked }) => revoked.add("viewer"), REVOKED],
  ["loses its key", ({ config }) => (config.key = published(OTHER_KEY)), DAMAGED],
])("a viewer whose token %s is cut off within a second, and told why on asking again", async (_name, end, reason) => {
  const running = await edge();
  const [{ get, play }, token] = [running, await sign()];
  const [[{ socket }], { body }] = await Promise.all([once(running.server, "request"), get(`t/${token}/live.ts`)]);
  vi.advanceTimersByTime(5000);
  play(1);
  expect([(await body.getReader().read()).value[0], socket.destroyed]).toEqual([0x47, false]);
  end(running);
  vi.advanceTimersByTime(1000);
  expect(socket.destroyed).toBe(true);
  expect(await refusal(get(`t/${token}/live.m3u8`))).toMatch(reason);
});

test("an open channel ignores tokens, and its viewers are cut off when it begins to need them", async () => {
  const { get, server, config } = await edge({ key: "" });
  expect((await get("t/anything/live.m3u8")).status).toBe(200);
  const [[{ socket }], { status }] = await Promise.all([once(server, "request"), get("live.ts")]);
  config.key = published(KEY);
  vi.advanceTimersByTime(1000);
  expect([status, socket.destroyed]).toEqual([200, true]);
});

test("an edge that has not joined serves the page, and holds the stream back until it has its config", async () => {
  const { get, server, config, playbackTokens } = await edge({ key: undefined });
  const token = await sign();
  for (const route of ["", "style.css", "stats", `t/${token}/?kiosk`]) expect((await get(route)).status).toBe(200);
  const answers = [];
  for (const route of ["live.m3u8", `t/${token}/live.m3u8`]) {
    answers.push(get(route));
    await once(server, "request");
  }
  config.key = published(KEY);
  playbackTokens.wake();
  expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([403, 200]);
});
