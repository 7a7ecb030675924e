import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { constants } from "node:http2";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { serveHttp } from "../../../common/http/server.ts";
import { http2ClientOf } from "../../../common/http/testing/secure-client.ts";
import { clientOf } from "../../../common/http/testing/client.ts";
import { PIECE_BYTES as PIECE } from "../../../common/model/file-limits.ts";
import { TestAuthority } from "../../../e2e/support/certificates.ts";
import { until } from "../../../e2e/support/until.ts";
import { fileRoutes } from "./routes.ts";
import { bytesOf, hexOf, release, send } from "./testing/fixtures.ts";
import { shop } from "./testing/shop.ts";

const film = bytesOf("film", 3 * PIECE + 7);

async function serve({ edge }) {
  const log = { error: ({ err }) => expect.unreachable(err), warn() {}, info() {} };
  const http = await serveHttp({ host: "127.0.0.1", port: 0, registry: {}, isReady: () => true, log });
  http.handlers.push(fileRoutes(edge, undefined, 4));
  onTestFinished(() => http.close());
  const { port } = http;
  return Object.assign((path, init) => fetch(`http://127.0.0.1:${port}/files/${path}`, init), { port, http });
}

const bodyOf = async (response) => hexOf(Buffer.from(await response.arrayBuffer()));

it("answers 404 until the release, and then serves the file, its ranges and a listing", async () => {
  const at = shop();
  const get = await serve(at);
  const store = await at.open("1");
  await send(await at.source("1", { "é 100%/#film?.MP4": film, empty: Buffer.alloc(0) }), store);
  const path = "films/%C3%A9%20100%25/%23film%3F.MP4";
  expect((await get(path)).status).toBe(404);
  expect(await (await get("films/")).json()).toEqual({ files: [] });
  await release(store);

  const whole = await get(path);
  expect(await bodyOf(whole)).toBe(hexOf(film));
  const { etag, ...headers } = Object.fromEntries(whole.headers);
  expect(headers).toMatchObject({ "content-type": "video/mp4", "access-control-allow-origin": "*" });
  expect((await get(path, { method: "HEAD" })).headers.get("content-length")).toBe(`${film.length}`);
  expect((await get(path, { headers: { "if-none-match": etag, "cache-control": "max-age=0" } })).status).toBe(304);
  for (const [range, start, end] of [
    [`${PIECE - 1}-${2 * PIECE}`, PIECE - 1, 2 * PIECE + 1],
    ["-9", film.length - 9, film.length],
    ["5-", 5, film.length],
  ]) {
    const part = await get(path, { headers: { range: `bytes=${range}`, "if-range": etag } });
    expect([part.status, part.headers.get("content-range")]).toEqual([206, `bytes ${start}-${end - 1}/${film.length}`]);
    expect(await bodyOf(part)).toBe(hexOf(film.subarray(start, end)));
  }
  expect((await get(path, { headers: { range: "bytes=0-1", "if-range": '"older"' } })).status).toBe(200);
  expect((await get(path, { headers: { range: `bytes=${film.length}-` } })).status).toBe(416);
  expect((await get(path, { method: "PUT" })).status).toBe(405);
  const empty = await get("films/empty");
  expect([empty.status, await empty.text()]).toEqual([200, ""]);
  expect(await (await get("")).json()).toEqual({ distributions: ["films"] });
  expect((await (await get("films")).json()).files.map(({ size }) => size)).toEqual([0, film.length]);
});

it("serves pages only in a sandbox, and nothing but the manifest's files", async () => {
  const at = shop();
  const get = await serve(at);
  const script = Buffer.from("<script>alert(1)</script>");
  await at.deliver("1", { "a.html": script, "a.js": script, "a.svg": script });
  for (const [name, type] of Object.entries({ html: "text/html", js: "text/javascript", svg: "image/svg" }))
    expect(Object.fromEntries((await get(`films/a.${name}`)).headers)).toMatchObject({
      "content-type": expect.stringContaining(type),
      "content-security-policy": name === "html" ? "sandbox allow-scripts" : expect.stringMatching(/^sandbox;/),
      "x-content-type-options": "nosniff",
    });
  const client = clientOf(get.port);
  const unchanged = await get("films/a.html", { headers: { "if-none-match": "*" } });
  expect([unchanged.status, unchanged.headers.get("content-security-policy")]).toEqual([304, "sandbox allow-scripts"]);
  for (const path of ["films/../films/a.js", "films/%2e%2e/x", ".store/films/", "films/a.js%00", "films/a.js/"])
    expect((await client.get(`/files/${path}`)).status).toBe(404);
  expect((await client.get("/files/films/%ff")).status).toBe(400);
});

it("evaluates If-Match and If-None-Match, whatever Cache-Control says", async () => {
  const at = shop();
  const get = await serve(at);
  await at.deliver("1", { a: Buffer.from("spring") });
  const etag = (await get("films/a")).headers.get("etag");
  const statusOf = async (headers) => (await get("films/a", { headers })).status;
  expect(await statusOf({ "if-none-match": etag, "cache-control": "no-cache" })).toBe(304);
  expect(await statusOf({ "if-match": `"old", ${etag}`, range: "bytes=1-" })).toBe(206);
  for (const tag of ['"old"', `W/${etag}`]) expect(await statusOf({ "if-match": tag, range: "bytes=1-" })).toBe(412);
});

it("ends a download on the version that it began on", async () => {
  const at = shop();
  await at.deliver("1", { film });
  const parts = at.edge.find("films", "film").read();
  const read = [(await parts.next()).value];
  await at.deliver("2", { film: bytesOf("new", film.length) });
  for await (const part of parts) read.push(part);
  expect(hexOf(Buffer.concat(read))).toBe(hexOf(film));
});

it("breaks off at a damaged piece, and then answers 404", async () => {
  const at = shop();
  const get = await serve(at);
  await at.deliver("1", { film });
  writeFileSync(join(at.folder, "film"), Buffer.from(film).fill(0, 2 * PIECE, 2 * PIECE + 9));
  await expect(get("films/film").then(bodyOf)).rejects.toThrow();
  expect((await get("films/film")).status).toBe(404);
});

it("serves over HTTP/2, limits downloads, and ends those that are given up or whose distribution goes", async () => {
  const at = shop();
  const get = await serve(at);
  await at.deliver("1", { film });
  const authority = await TestAuthority.create();
  const { port, setCertificate } = await get.http.listenSecurely(0);
  setCertificate(await authority.issue());
  const whole = await http2ClientOf(port, authority.root).get("/files/films/film");
  expect(hexOf(whole.body)).toBe(hexOf(film));

  const stalled = http2ClientOf(port, authority.root, { settings: { initialWindowSize: 1 } });
  const streams = Array.from({ length: 4 }, () => stalled.open("/files/films/film"));
  await Promise.all(streams.map((stream) => once(stream, "response")));
  expect((await get("films/film")).status).toBe(503);
  streams.pop().close(constants.NGHTTP2_CANCEL);
  await until("a free place", async () => (await get("films/film", { method: "HEAD" })).ok, { everyMs: 5 });
  await at.edge.keepOnly([]);
  expect(await Promise.all(streams.map((stream) => stream.untilClosed))).not.toContain(constants.NGHTTP2_NO_ERROR);
});
