import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { constants } from "node:http2";
import { SignJWT } from "jose";
import { expect, test, vi } from "vitest";
import { clientOf, requestFor } from "../../../common/http/testing/client.ts";
import { http2ClientOf } from "../../../common/http/testing/secure-client.ts";
import { TestAuthority } from "../../../e2e/support/certificates.ts";
import { until } from "../../../e2e/support/until.ts";
import { RewindIndex } from "./rewind-index.ts";
import { servedEdge } from "./testing/served-edge.ts";

const authority = await TestAuthority.create();
const certificate = await authority.issue();

async function secureEdge(config?) {
  const edge = await servedEdge(config);
  const { port, setCertificate } = await edge.http.listenSecurely(0);
  setCertificate(certificate);
  return {
    ...edge,
    http1: () => clientOf(port, authority.root),
    http2: (options?) => http2ClientOf(port, authority.root, options),
  };
}

const comparable = ({ status, headers, body }) => ({
  status,
  headers: { ...headers, date: undefined, connection: undefined, "keep-alive": undefined },
  body: body.toString("base64"),
});

test("HTTP/2 gives the answers of plain HTTP, from the handlers and from the shortcut", async () => {
  const edge = await secureEdge();
  const playlist = String((await edge.open().get("/live.m3u8")).body);
  const [segment] = /^segments\/.*/m.exec(playlist);
  for (const path of [`/${segment}`, "/live.m3u8?_HLS_msn=3&_HLS_part=0"]) {
    const plain = comparable(await edge.open().get(path));
    const client = edge.http2();
    edge.parsed.length = 0;
    expect([await client.get(path), await client.get(path)].map(comparable)).toEqual([plain, plain]);
    expect(edge.parsed).toEqual([path]);
  }
  const client = edge.http2();
  const { headers } = await client.get(`/${segment}`);
  const special = [{ range: "bytes=0-187" }, { "if-none-match": headers.etag }, { ":method": "OPTIONS" }];
  const answers = await Promise.all(special.map((asked) => client.get(`/${segment}`, asked)));
  expect(answers.map(({ status, body }) => `${status} ${body.length}`)).toEqual(["206 188", "304 0", "204 0"]);
});

test("a blocking reload and a hinted part wait side by side on one connection, and a cancelled one is let go", async () => {
  const edge = await secureEdge();
  const client = edge.http2();
  const [, hint] = /PRELOAD-HINT.*URI="(.*)"/.exec(String((await client.get("/live.m3u8")).body));
  const answers = Promise.all([client.get("/live.m3u8?_HLS_msn=3&_HLS_part=1"), client.get(`/${hint}`)]);
  const cancelled = [client.open(`/${hint}`), client.open(`/${hint}`, { range: "bytes=0-" })];
  await until("four requests", () => edge.http.busy === 4);
  for (const stream of cancelled) stream.close(constants.NGHTTP2_CANCEL);
  await until("two requests", () => edge.http.busy === 2);
  edge.playTo(3, 2);
  const [reloaded, part] = await answers;
  expect(String(reloaded.body)).toMatch(new RegExp(`EXT-X-PART:.*${hint}`));
  expect(part.body.equals((await edge.open().get(`/${hint}`)).body)).toBe(true);
});

test("a player on HTTP/2 takes the room of two connections, and goes on when new ones are refused", async () => {
  const edge = await secureEdge();
  const players = Array.from({ length: 32 }, () => edge.http2());
  await Promise.all(players.map((player) => player.get("/live.m3u8")));
  edge.measure({ utilisation: 1, waitMs: 1000 });
  const answers = await Promise.all([edge.http2(), players[0]].map((client) => client.get("/live.m3u8")));
  expect([answers.map(({ status }) => status), edge.refusals]).toEqual([[503, 200], ["cpu"]]);
});

test("a viewer of /live.ts that stops reading is cut off, and another on its connection is not", async () => {
  const edge = await secureEdge();
  const client = edge.http2();
  const [stuck, reading] = [client.open("/live.ts"), client.open("/live.ts").resume()];
  const [[headers]] = await Promise.all([once(reading, "response"), once(stuck, "response")]);
  expect(headers).toMatchObject({ ":status": 200, "content-type": "video/mp2t" });
  let received = 0;
  reading.on("data", ({ length }) => (received += length));
  // Each block is more than a viewer is given at a time.
  const payload = Buffer.alloc(188 * 2000);
  const block = { epoch: 1, timestampMs: 2400, payload, entryPoint: { tables: new Uint8Array() } };
  for (let count = 0; count < 3; count++) edge.playout.play(block, { latencyMs: 1000, bitrateBps: 2e6 });
  await until("one viewer to have it all", () => received === 3 * payload.length);
  for (let second = 0; second < 12; second++) {
    edge.skip(1000);
    edge.measure({ utilisation: 0, waitMs: 0 });
  }
  expect(await stuck.resume().untilClosed).toBe(constants.NGHTTP2_INTERNAL_ERROR);
  expect([edge.playout.viewers, edge.playout.viewersCutOff, reading.closed]).toEqual([1, 1, false]);
});

test("a client that does not read a playlist of the rewind window is cut off", async () => {
  const edge = await secureEdge();
  const index = Object.assign(new RewindIndex(), { windowMs: 60_000 });
  edge.playout.rewindFrom({ index, isLoaded: true, onChange: () => undefined });
  const client = edge.http2({ settings: { initialWindowSize: 0 } });
  await client.get("/healthz", { ":method": "HEAD" });
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const [headers] = await once(client.open("/rewind-0.m3u8"), "response");
  vi.advanceTimersByTime(10_000);
  expect([headers[":status"], edge.playout.viewersCutOff]).toEqual([200, 1]);
});

test("a revoked token ends its own answers, on both protocols, and takes no shortcut", async () => {
  const { publicKey, privateKey } = generateKeyPairSync("ed25519");
  const config = { key: publicKey.export({ type: "spki", format: "der" }).toString("base64"), revoked: "" };
  const edge = await secureEdge(config);
  const sign = (jti) =>
    new SignJWT({ jti }).setProtectedHeader({ alg: "EdDSA" }).setExpirationTime("1h").sign(privateKey);
  const [bad, good] = [await sign("bad"), await sign("good")];
  const [client, old] = [edge.http2(), edge.http1()];
  const [ended, spared] = [bad, good].map((token) => client.open(`/t/${token}/live.ts`).resume());
  old.socket.write(requestFor(`/t/${bad}/live.ts`));
  await until("three viewers", () => edge.playout.viewers === 3);
  const statuses = (...prefixes) =>
    Promise.all(prefixes.map(async (one) => (await client.get(`${one}/live.m3u8?_HLS_msn=3&_HLS_part=0`)).status));
  expect(await statuses(`/t/${bad}`, "")).toEqual([200, 403]);
  config.revoked = "bad";
  edge.measure({ utilisation: 0, waitMs: 0 });
  expect([await ended.untilClosed, await old.closed]).toEqual([constants.NGHTTP2_INTERNAL_ERROR, "closed"]);
  expect(await statuses(`/t/${bad}`, `/t/${good}`)).toEqual([403, 200]);
  expect([spared.closed, edge.playout.viewers]).toEqual([false, 1]);
});
