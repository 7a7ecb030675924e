import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { connect, createServer } from "node:net";
import { connect as connectTls } from "node:tls";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { eventually } from "../../e2e/support/eventually.ts";
import { splitAddress } from "../../common/base/host-port.ts";
import { openRoute, originKeyOf, throughGateway } from "../../common/gateway/route.ts";
import { dial, secure } from "../../common/grpc/dial.ts";
import { dialFromOutside } from "../../common/http/cloud-proxy.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { startConnectProxy } from "../../e2e/support/connect-proxy.ts";
import { exchange } from "../bucket/request/http.ts";
import { listening } from "../grpc/testing/sockets.ts";
import { requestBinding } from "../nat/links/binding.ts";
import { offeredProtocols } from "./client-hello.ts";
import { Gateway } from "./gateway.ts";

const KEY = "the key";
const soon = () => AbortSignal.timeout(20_000);

/** A gateway in front of a source and a store, and an edge. */
async function setUp(options) {
  const credentials = await Credentials.create();
  const pod = async (role) => listening(await credentials.identity(role, role));
  const [source, store, edge] = await Promise.all(["source", "store", "edge"].map(pod));
  for (const { endpoint } of [source, store]) endpoint.originKey = originKeyOf(KEY);
  const outcomes = [];
  const onOutcome = (outcome) => outcomes.push(outcome);
  const gateway = new Gateway({ key: KEY, registrar: source.address, onOutcome, ...options });
  onTestFinished(() => gateway.close());
  const address = `127.0.0.1:${await gateway.listen("127.0.0.1", 0, "")}`;
  const reach = async (to, { contact }) => {
    const socket = await edge.endpoint.dial(to, contact, "grpc", soon());
    onTestFinished(() => socket.destroy());
    return socket;
  };
  return { source, store, edge, gateway, address, outcomes, reach };
}

/** The first bytes that an edge sends when it dials `addressFor(port)`. */
async function helloTo(addressFor) {
  const server = createServer().listen(0, "127.0.0.1");
  onTestFinished(() => server.close());
  await once(server, "listening");
  const accepted = once(server, "connection");
  const signal = soon();
  secure(await dial(addressFor(server.address().port), signal), { purpose: "grpc", signal }).catch(() => undefined);
  const [socket] = await accepted;
  const [hello] = await once(socket, "data");
  socket.destroy();
  return hello;
}

test("a route opens only with its key, hides its address, and fits ALPN with the longest name of a Service", () => {
  const inner = `${"c".repeat(63)}.${"n".repeat(63)}.svc:7400`;
  const [, route] = throughGateway("tv.example:443", inner, KEY).split("/");
  expect(openRoute(route, KEY)).toBe(inner);
  expect(route.length).toBeLessThan(240);
  expect(Buffer.from(route, "base64url").includes("svc")).toBe(false);
  const changed = route.slice(0, 30) + (route[30] === "A" ? "B" : "A") + route.slice(31);
  expect([openRoute(route, "another"), openRoute(changed, KEY), openRoute("", KEY)].filter(Boolean)).toEqual([]);
});

test("a ClientHello is read once it is whole, and no damage to it makes the reader throw", async () => {
  const hello = await helloTo((port) => `127.0.0.1:${port}/abc`);
  expect(offeredProtocols(hello)).toEqual(["h2", "route/abc"]);
  for (let length = 1; length < hello.length; length++)
    expect(offeredProtocols(hello.subarray(0, length))).toBe("partial");
  fc.assert(
    fc.property(fc.nat(hello.length - 1), fc.nat(255), (at, byte) => {
      offeredProtocols(Buffer.from(hello).fill(byte, at, at + 1));
    }),
    { seed: 1, numRuns: 2000 },
  );
});

test("only an outside edge names the host in SNI", async () => {
  expect((await helloTo((port) => `localhost:${port}`)).includes("localhost")).toBe(false);
  onTestFinished(dialFromOutside(undefined, {}));
  expect((await helloTo((port) => `localhost:${port}`)).includes("localhost")).toBe(true);
});

describe("a gateway", () => {
  test("leads to the registrar without a route, and to any pod with one", async () => {
    const { source, store, gateway, address, outcomes, reach } = await setUp();
    await reach(address, source);
    await reach(throughGateway(address, store.address, KEY), store);
    expect(outcomes).toEqual(["passed", "passed"]);
    expect(gateway.openConnections).toBe(2);
    expect(gateway.bytes.toEdges).toBeGreaterThan(1000);
  });

  test("lets the pod see the edge's own port", async () => {
    const { source, edge, address } = await setUp();
    const binding = await requestBinding(edge.endpoint, { ...source.contact, address }, 0, soon());
    binding.release();
    expect(binding.port).toBe(binding.localPort);
  });

  test("refuses a route that another key has sealed, and says when a pod is gone", async () => {
    const { store, address, outcomes, reach } = await setUp();
    await expect(reach(throughGateway(address, store.address, "another"), store)).rejects.toThrow();
    store.endpoint.close();
    await expect(reach(throughGateway(address, store.address, KEY), store)).rejects.toThrow();
    expect(outcomes).toEqual(["bad_route", "unreachable"]);
  });

  test("passes on neither plain HTTP nor another protocol's TLS", async () => {
    const { address, outcomes } = await setUp();
    const plain = connect(splitAddress(address)).on("error", () => undefined);
    await once(plain.end("GET / HTTP/1.1\r\n\r\n").resume(), "close");
    await once(connectTls({ ...splitAddress(address), ALPNProtocols: ["http/1.1"] }), "error");
    expect(outcomes).toEqual(["not_halocast", "not_halocast"]);
  });

  test("refuses connections over its limit, until one closes", async () => {
    const { source, gateway, address, outcomes, reach } = await setUp({ maxConnections: 1 });
    const first = await reach(address, source);
    await expect(reach(address, source)).rejects.toThrow();
    first.destroy();
    await eventually(() => expect(gateway.openConnections).toBe(0));
    await reach(address, source);
    expect(outcomes).toEqual(["passed", "full", "passed"]);
  });

  test("closes its connections and its port when it drains", async () => {
    const { source, gateway, address, reach } = await setUp();
    const socket = (await reach(address, source)).resume();
    await gateway.drain();
    await eventually(() => expect(socket.destroyed).toBe(true));
    await expect(reach(address, source)).rejects.toThrow("ECONNREFUSED");
  });
});

describe("an outside edge with a proxy", () => {
  const GATEWAY = "tv.invalid:443";

  async function behindProxy(options, settingsFor) {
    const proxy = await startConnectProxy(options);
    onTestFinished(proxy.close);
    const { flag, ...environment } = settingsFor(proxy.address);
    onTestFinished(dialFromOutside(flag, environment));
    return proxy;
  }

  test("reaches cloud pods through it with a password, and other edges directly", async () => {
    const { store, edge, address, reach } = await setUp();
    const options = { allowed: { [GATEWAY]: address }, user: "shop:p@ss" };
    const proxy = await behindProxy(options, (at) => ({ https_proxy: `http://shop:p%40ss@${at}` }));
    await reach(throughGateway(GATEWAY, store.address, KEY), store);
    await reach(edge.address, edge);
    expect(proxy.asked).toEqual([GATEWAY]);
  });

  test.for([
    ["NO_PROXY", (at) => ({ HTTPS_PROXY: at, NO_PROXY: "127.0.0.0/8" }), 0],
    ["--proxy none", (at) => ({ HTTPS_PROXY: at, flag: "none" }), 0],
    ["--proxy over NO_PROXY", (at) => ({ NO_PROXY: "*", flag: at }), 1],
  ])("obeys %s", async ([, settingsFor, tunnels]) => {
    const { source, address, reach } = await setUp();
    const proxy = await behindProxy({ allowed: { [address]: address } }, settingsFor);
    await reach(address, source);
    expect(proxy.asked).toHaveLength(tunnels);
  });

  test.for([
    [{}, "", "does not allow a tunnel to tv.invalid:443 (403). Have it allow CONNECT"],
    [{ user: "a:b" }, "", "asks for a user and a password (407)"],
    [{ user: "a:b" }, "a:secret@", "has refused the user and the password (407)"],
    [{ user: "a:b", scheme: "NTLM" }, "a:secret@", "takes no Basic authentication (407)"],
  ])("is told why it refuses: %j %s", async ([options, user, reason]) => {
    const proxy = await behindProxy({ allowed: {}, ...options }, (at) => ({ flag: `http://${user}${at}` }));
    const { message } = await dial(GATEWAY, soon()).catch((error) => error);
    expect(message).toContain(`the proxy ${proxy.address} (--proxy) ${reason}`);
    expect(message).not.toContain("secret");
  });

  test("refuses a bad URL at once, without repeating it", () => {
    expect(() => dialFromOutside(undefined, { HTTPS_PROXY: "socks5://a:secret@p:1" })).toThrow(
      /^HTTPS_PROXY is not the URL of an HTTP proxy\. Write it like \S+$/,
    );
  });

  test("reads the bucket through one tunnel", async () => {
    const bucket = createHttpServer(({ headers, url }, response) => response.end(headers.host + url));
    await once(bucket.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => bucket.close().closeAllConnections());
    const allowed = { "bucket.invalid:80": `127.0.0.1:${bucket.address().port}` };
    const proxy = await behindProxy({ allowed }, (at) => ({ HTTPS_PROXY: at }));
    for (const key of ["a", "b"]) {
      const { body } = await exchange(`http://bucket.invalid/${key}`, { timeoutMs: 20_000, maxBytes: 100 });
      expect(String(body)).toBe(`bucket.invalid/${key}`);
    }
    expect(proxy.asked).toEqual(["bucket.invalid:80"]);
  });
});
