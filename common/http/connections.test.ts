import express from "express";
import { once } from "node:events";
import { createServer } from "node:http";
import https from "node:https";
import { connect } from "node:net";
import { json } from "node:stream/consumers";
import { pino } from "pino";
import { Registry } from "prom-client";
import { expect, onTestFinished, test } from "vitest";
import { serveHttp } from "./server.ts";
import { limitConnections } from "./connections.ts";

/** A server for two connections, which never ends its answer to /live. It returns what opens a connection to it. */
async function smallServer() {
  const server = createServer(({ url }, response) => (url === "/live" ? response.write("x") : response.end("x")));
  limitConnections(server, 2);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return () => {
    const socket = connect(server.address().port, "127.0.0.1").on("error", () => undefined);
    const closed = new Promise((resolve) => socket.once("close", () => resolve("closed")));
    const ask = (...paths) => {
      socket.write(paths.map((path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`).join(""));
      return Promise.race([closed, new Promise((resolve) => socket.once("data", () => resolve("answered")))]);
    };
    return { ask, closed };
  };
}

test("a pod keeps an idle connection for longer than the 600 s of Google's load balancer", async () => {
  const log = pino({ enabled: false });
  const http = await serveHttp({ host: "127.0.0.1", port: 0, registry: new Registry(), isReady: () => true, log });
  onTestFinished(() => http.close());
  const { headers } = await fetch(`http://127.0.0.1:${http.port}/healthz`);
  expect(headers.get("keep-alive")).toBe("timeout=620");
});

test("at the limit, a new connection replaces the one that has been idle for longest", async () => {
  const open = await smallServer();
  const [first, second] = [open(), open()];
  for (const client of [first, second, first]) await client.ask("/");
  expect([await open().ask("/"), await second.closed, await first.ask("/")]).toEqual([
    "answered",
    "closed",
    "answered",
  ]);
});

test("a connection that is being answered is never replaced, even after an earlier answer on it has ended", async () => {
  const open = await smallServer();
  await open().ask("/live");
  await open().ask("/", "/live");
  expect(await open().ask("/")).toBe("closed");
});

test("connections that never send a request cannot keep a probe out", async () => {
  const open = await smallServer();
  const [first] = [open(), open()];
  expect([await open().ask("/healthz"), await first.closed]).toEqual(["answered", "closed"]);
});

test("over TLS, a large body is read, and a connection that never shakes hands makes room where a busy one does not", async () => {
  // A key that both ends know saves making a certificate.
  const [psk, tls] = [Buffer.alloc(32, 1), { ciphers: "PSK+HIGH", maxVersion: "TLSv1.2" }];
  const app = express()
    .get("/live", (_request, response) => void response.write("x"))
    .post("/", express.json({ limit: 2e6 }), ({ body }, response) => void response.json(body.text.length));
  const server = https.createServer({ ...tls, pskCallback: () => psk }, app);
  limitConnections(server, 2);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const [host, port] = ["127.0.0.1", server.address().port];
  const client = { ...tls, host, port, pskCallback: () => ({ psk, identity: "test" }), checkServerIdentity() {} };

  const [live] = await once(https.get({ ...client, path: "/live" }), "response");
  live.on("error", () => undefined);
  const silentClosed = once(connect(port, host), "close");
  await once(server, "connection");
  const headers = { "content-type": "application/json", expect: "100-continue" };
  const post = https.request({ ...client, method: "POST", headers });
  post.on("continue", () => post.end(JSON.stringify({ text: "x".repeat(1e6) })));
  expect(await json((await once(post, "response"))[0])).toBe(1e6);
  await silentClosed;
  expect(live.destroyed).toBe(false);
});
