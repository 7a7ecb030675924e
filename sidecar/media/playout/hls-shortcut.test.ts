import { SignJWT } from "jose";
import { generateKeyPairSync } from "node:crypto";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { turns } from "../../../common/http/testing/client.ts";
import { publicDerOf } from "../../../common/identity/keys.ts";
import { servedEdge } from "./testing/served-edge.ts";

const SEGMENT = "/segments/1-2.ts";
const RELOAD = "/live-0.m3u8?_HLS_msn=3&_HLS_part=0";
const comparable = ({ status, headers, body }) => [
  status,
  { ...headers, date: Boolean(headers.date) },
  body.toString("hex"),
];

/** A connection that has had a playlist, and so may take the shortcut. */
async function playerOf(edge, prefix = "") {
  const player = edge.open();
  expect((await player.get(`${prefix}/live.m3u8`)).status).toBe(200);
  edge.parsed.length = 0;
  return player;
}

test.each([SEGMENT, "/segments/1-3.0.ts", "/live.m3u8?_HLS_msn=3&_HLS_part=0", RELOAD])(
  "the shortcut's answer for %s is the same as the handlers'",
  async (path) => {
    const edge = await servedEdge();
    const short = await (await playerOf(edge)).get(path, "Connection: keep-alive", "Accept: */*");
    expect(edge.parsed).toEqual([]);
    expect(comparable(short)).toEqual(comparable(await edge.open().get(path)));
    expect([short.status, edge.parsed]).toEqual([200, [path]]);
  },
);

test("a track's playlist is compressed for the players that accept gzip, and only for those", async () => {
  const edge = await servedEdge();
  const player = await playerOf(edge);
  const zipped = await player.get(RELOAD, "Accept-Encoding: br, gzip");
  const plain = await player.get(RELOAD, "Accept-Encoding: gzip;q=0");
  const entry = await player.get("/live.m3u8?_HLS_msn=3&_HLS_part=0", "Accept-Encoding: gzip");
  expect(edge.parsed).toEqual([]);
  expect([gunzipSync(zipped.body), plain.body]).toEqual([entry.body, entry.body]);
  expect([zipped.headers.vary, plain.headers.vary]).toEqual(["accept-encoding", "accept-encoding"]);
  expect(comparable(await edge.open().get(RELOAD, "Accept-Encoding: gzip"))).toEqual(comparable(zipped));
});

test("requests for the next part wait for it, and those behind them keep their order", async () => {
  const edge = await servedEdge();
  const [lists, media] = [await playerOf(edge), await playerOf(edge)];
  const answers = [
    lists.get("/live.m3u8?_HLS_msn=3&_HLS_part=1"),
    media.get("/segments/1-3.1.ts"),
    media.get("/healthz"),
  ];
  expect(await Promise.race([...answers, turns(20)])).toBeUndefined();
  edge.playTo(3, 2);
  const [playlist, part, health] = await Promise.all(answers);
  expect(String(playlist.body)).toMatch(/PRELOAD-HINT.*1-3\.2\.ts/);
  expect([part.headers.etag, String(health.body), edge.parsed]).toEqual(['"1-3.1.ts"', "OK", ["/healthz"]]);
});

test("a request for a part that never comes is refused after three target durations in all", async () => {
  const edge = await servedEdge();
  const answer = (await playerOf(edge)).get("/segments/1-3.1.ts");
  await turns(20);
  edge.skip(6000);
  edge.measure({ utilisation: 0, waitMs: 0 });
  expect((await answer).status).toBe(503);
});

test.each([
  [SEGMENT, "Range: bytes=0-9", 206],
  [SEGMENT, 'If-None-Match: "1-2.ts"', 304],
  [SEGMENT, "Connection: close", 200],
  [SEGMENT, "Proxy-Connection: close", 200],
  [SEGMENT, "Content-Length: 0", 200],
  ["/segments/9-9.ts", "Accept: */*", 404],
  ["/live.m3u8?_HLS_msn=9&_HLS_part=0", "Accept: */*", 400],
])("%s with %s is left to the handlers", async (path, header, status) => {
  const edge = await servedEdge();
  expect([(await (await playerOf(edge)).get(path, header)).status, edge.parsed]).toEqual([status, [path]]);
});

test.each(["Content-Length : 5", "Transfer-Encoding\t: chunked", "A: b\nContent-Length: 5"])(
  "the header %j is still refused",
  async (header) => {
    const edge = await servedEdge();
    expect((await (await playerOf(edge)).get(SEGMENT, header)).status).toBe(400);
  },
);

test.each(["HTTP/1.1\r\nAccept: */*", "http/1.1\r\nHost: edge"])(
  "a request that ends in %j is still refused",
  async (rest) => {
    const { socket, next } = await playerOf(await servedEdge());
    socket.write(`GET ${SEGMENT} ${rest}\r\n\r\n`);
    expect((await next()).status).toBe(400);
  },
);

test("the shortcut needs a good token for each request", async () => {
  const { privateKey } = generateKeyPairSync("ed25519");
  const token = await new SignJWT({ jti: "viewer" })
    .setExpirationTime("1h")
    .setProtectedHeader({ alg: "EdDSA" })
    .sign(privateKey);
  const config = { key: publicDerOf(privateKey).toString("base64"), revoked: "" };
  const edge = await servedEdge(config);
  const { get } = await playerOf(edge, `/t/${token}`);
  const statusOf = async (prefix) => (await get(prefix + SEGMENT)).status;
  expect([await statusOf(`/t/${token}`), edge.parsed.length]).toEqual([200, 0]);
  expect([await statusOf(""), await statusOf("/t/forged")]).toEqual([403, 403]);
  config.revoked = "viewer";
  expect(await statusOf(`/t/${token}`)).toBe(403);
});

test("turning signed URLs on closes the shortcut to a player that has no token", async () => {
  const config = { key: "", revoked: "" };
  const edge = await servedEdge(config);
  const { get } = await playerOf(edge);
  config.key = publicDerOf(generateKeyPairSync("ed25519").privateKey).toString("base64");
  expect((await get(SEGMENT)).status).toBe(403);
});
