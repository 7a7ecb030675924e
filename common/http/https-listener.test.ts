import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { constants } from "node:http2";
import { connect as connectTcp } from "node:net";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { connect } from "node:tls";
import { pino } from "pino";
import { Registry } from "prom-client";
import { expect, onTestFinished, test, vi } from "vitest";
import { TestAuthority } from "../../e2e/support/certificates.ts";
import { until } from "../../e2e/support/until.ts";
import { carrierOf, onStall, reset } from "./carrier.ts";
import { route, sendText } from "./routing.ts";
import { serveHttp } from "./server.ts";
import { SLICE_BYTES } from "./slices.ts";
import { clientOf, requestFor, turns } from "./testing/client.ts";
import { http2ClientOf } from "./testing/secure-client.ts";

const authority = await TestAuthority.create();
const [first, renewed] = [await authority.issue(), await authority.issue()];
const LARGE = randomBytes(5 * SLICE_BYTES + 1);

/** A pod's server with HTTPS. The test answers the requests for `/held` itself. */
async function served(certificate = first) {
  const log = pino({ enabled: false });
  const http = await serveHttp({ host: "127.0.0.1", port: 0, registry: new Registry(), isReady: () => true, log });
  onTestFinished(() => http.close());
  const { port, setCertificate } = await http.listenSecurely(0);
  if (certificate) setCertificate(certificate);
  const held = [];
  http.handlers.push(
    route("/held", (_request, response) => void held.push(response)),
    route("/large", (_request, response) => void response.setHeader("content-length", LARGE.length).end(LARGE)),
  );
  return {
    http,
    port,
    setCertificate,
    held,
    untilHeld: (count) => until(`${count} requests`, () => held.length === count, { everyMs: 5 }),
    http1: () => clientOf(port, authority.root),
    http2: (options?) => http2ClientOf(port, authority.root, options),
  };
}

test("both protocols give a large answer whole, and HTTP/2 gives a HEAD request only its headers", async () => {
  const server = await served();
  const [one, two] = [server.http1(), server.http2()];
  for (const client of [one, two, one, two]) expect((await client.get("/large")).body.equals(LARGE)).toBe(true);
  const head = await two.get("/large", { ":method": "HEAD" });
  expect([head.headers["content-length"], head.body.length]).toEqual([String(LARGE.length), 0]);
  expect([one.socket.getCipher().name, two.session.alpnProtocol]).toEqual(["TLS_AES_128_GCM_SHA256", "h2"]);
  await until("no request to be in progress", () => server.http.busy === 0);
});

test("a handler on HTTP/2 reads a body, pipes an answer, and may set the headers of HTTP/1.1", async () => {
  const server = await served();
  server.http.handlers.push(async (request, response) => {
    for (const name of ["Connection", "keep-alive", "transfer-encoding"]) response.setHeader(name, "close");
    const said = `${request.headers.host} ${request.socket.remoteAddress} ${(await text(request)).length}`;
    await pipeline(Readable.from([Buffer.from(said), LARGE, LARGE]), response);
  });
  const { status, headers, body } = await server.http2().get("/echo", { ":method": "POST" }, "x".repeat(100_000));
  const said = Buffer.from(`127.0.0.1:${server.port} 127.0.0.1 100000`);
  expect([status, Object.keys(headers), body.equals(Buffer.concat([said, LARGE, LARGE]))]).toEqual([
    200,
    ["date"],
    true,
  ]);
});

test("an empty body on HTTP/2 ends, although it came before its handler began", async () => {
  const server = await served();
  server.http.handlers.push(async (request, response) => sendText(response, 200, `[${await text(request)}]`));
  expect(String((await server.http2().get("/echo", { ":method": "POST" }, "")).body)).toBe("[]");
});

test("a pipe into an answer on HTTP/2 ends when the client cancels its request", async () => {
  const server = await served();
  const stream = server.http2().open("/held");
  await server.untilHeld(1);
  const piped = pipeline(Readable.from(Array(100).fill(LARGE)), server.held[0]);
  await once(stream, "response");
  stream.close(constants.NGHTTP2_CANCEL);
  await expect(piped).rejects.toThrow("Premature close");
});

test.for(["http1", "http2"])("on %s, a client that does not read has little encrypted for it", async (protocol) => {
  const server = await served();
  // With these windows, only the kernel holds the server back.
  const client = server[protocol]({ settings: { initialWindowSize: 2 ** 30 } });
  await client.get("/healthz");
  client.session?.setLocalWindowSize(2 ** 30);
  if (client.socket) client.socket.pause().write(requestFor("/held"));
  else client.open("/held");
  await server.untilHeld(1);
  const [response] = server.held;
  const { socket } = response.req;
  response.end(Buffer.alloc(64 * 2 ** 20));
  expect(socket._handle.bytesWritten).toBeLessThan(2 * SLICE_BYTES);
  await turns(3);
  expect(socket._handle.bytesWritten).toBeGreaterThan(0);
  expect(socket._handle.bytesWritten).toBeLessThan(8 * SLICE_BYTES);
});

test("a stream that stalls is noticed although another moves, and its reset spares the other", async () => {
  const server = await served();
  const client = server.http2();
  const [stalled, moving] = [client.open("/held"), client.open("/held").resume()];
  await server.untilHeld(2);
  const [slow, fast] = server.held;
  const ticking = setInterval(() => fast.write("tick"), 5);
  onTestFinished(() => clearInterval(ticking));
  onStall(carrierOf(slow.req), 100, () => reset(carrierOf(slow.req)));
  slow.end(LARGE);
  await once(slow, "close");
  stalled.resume();
  expect(await stalled.untilClosed).toBe(constants.NGHTTP2_INTERNAL_ERROR);
  expect([slow.closed, fast.closed, moving.closed, (await client.get("/healthz")).status]).toEqual([
    true,
    false,
    false,
    200,
  ]);
});

test("a stream that is reset with NO_ERROR while its answer waits to be sent is let go", async () => {
  const server = await served();
  const stream = server.http2().open("/large");
  await once(stream, "response");
  stream.close(constants.NGHTTP2_NO_ERROR);
  // After a minute it would be cut off for stalling.
  await until("no request to be in progress", () => server.http.busy === 0, { limitMs: 45_000 });
});

test("a reset of an HTTP/1.1 answer under TLS closes its connection at both ends", async () => {
  const server = await served();
  const client = server.http1();
  void client.get("/held");
  await server.untilHeld(1);
  const closed = once(server.held[0], "close");
  reset(carrierOf(server.held[0].req));
  await Promise.all([closed, client.closed]);
  expect(server.http.busy).toBe(0);
});

test("a connection has 100 requests at once, each of which counts as in progress until its client goes", async () => {
  const server = await served();
  const client = server.http2();
  await client.get("/healthz");
  for (let index = 0; index < 105; index++) client.open("/held", index % 2 ? { ":method": "HEAD" } : {});
  await server.untilHeld(100);
  await turns(20);
  expect([server.held.length, server.http.busy]).toEqual([100, 100]);
  const closed = server.held.map((response) => once(response, "close"));
  client.session.destroy();
  await Promise.all(closed);
  expect(server.http.busy).toBe(0);
  for (const response of server.held) sendText(response, 200, "An answer that comes too late does no harm.");
});

test("a client may cancel requests, but one that resets hundreds at once loses its connection", async () => {
  const server = await served();
  const client = server.http2();
  const cancel = async (count) => {
    const streams = Array.from({ length: count }, () => client.open("/held"));
    await new Promise((resolve) => client.session.ping(resolve));
    for (const stream of streams) stream.close(constants.NGHTTP2_CANCEL);
    await Promise.all(streams.map(({ untilClosed }) => untilClosed));
  };
  await client.get("/healthz");
  vi.spyOn(performance, "now").mockReturnValue(performance.now());
  onTestFinished(() => void vi.restoreAllMocks());
  for (let round = 0; round < 2; round++) await cancel(90);
  expect((await client.get("/healthz")).status).toBe(200);
  void cancel(90);
  expect(await client.closed).toBe("closed");
  expect((await server.http2().get("/healthz")).status).toBe(200);
});

test("a drain sends GOAWAY with the next answer, and lets the answers in progress finish", async () => {
  const server = await served();
  const [client, idle] = [server.http2(), server.http2()];
  const slow = client.get("/held");
  await Promise.all([idle.get("/healthz"), server.untilHeld(1)]);
  server.http.endKeepAlive();
  const told = once(client.session, "goaway");
  expect([(await client.get("/healthz")).status, (await told)[0]]).toEqual([200, constants.NGHTTP2_NO_ERROR]);
  expect((await server.http1().get("/healthz")).headers.connection).toBe("close");
  expect(idle.session.closed).toBe(false);
  server.http.stopListening();
  await idle.closed;
  server.held[0].end(LARGE);
  expect([(await slow).body.equals(LARGE), await client.closed]).toEqual([true, "closed"]);
});

test("connections are closed until there is a certificate, and a renewal leaves open ones as they are", async () => {
  const server = await served(null);
  expect(await server.http2().closed).toBe("closed");
  server.setCertificate(first);
  const serialOf = async (client) => {
    await client.get("/healthz");
    return (client.session ?? client).socket.getPeerCertificate().serialNumber;
  };
  const early = [server.http1(), server.http2()];
  await Promise.all(early.map(serialOf));
  server.setCertificate(renewed);
  const serials = await Promise.all([...early, server.http1(), server.http2()].map(serialOf));
  expect(serials).toEqual([first.serial, first.serial, renewed.serial, renewed.serial]);
});

test("plain HTTP is told to use HTTPS, old TLS is refused, and a silent connection is closed in time", async () => {
  const server = await served();
  const { port } = server;
  expect(await text(connectTcp(port, "127.0.0.1").end(requestFor("/")))).toMatch(/^HTTP\/1.1 400.*with https:/s);
  const outcomeOf = (options) =>
    new Promise((resolve) => {
      const socket = connect({ port, host: "127.0.0.1", ca: authority.root, maxVersion: "TLSv1.2", ...options });
      socket.on("error", () => resolve("refused")).on("secureConnect", () => resolve(socket.end().getProtocol()));
    });
  const outcomes = await Promise.all([{}, { ciphers: "ECDHE-ECDSA-AES128-SHA" }].map(outcomeOf));
  expect(outcomes).toEqual(["TLSv1.2", "refused"]);

  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  const silent = clientOf(port);
  while (vi.getTimerCount() === 0) await turns(1);
  vi.advanceTimersByTime(10_000);
  expect(await silent.closed).toBe("closed");
});
