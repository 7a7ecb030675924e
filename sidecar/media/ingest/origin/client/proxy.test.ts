import { createServer as createTlsServer } from "node:https";
import { describe, expect, test, vi } from "vitest";
import { reservePort } from "../../../../../e2e/support/ports.ts";
import { issue } from "../../../../../operator/webhook/certificate.ts";
import { Origin } from "../../../testing/origin.ts";
import { ForwardProxy } from "../../../testing/proxy.ts";
import { readWhole } from "./body.ts";
import { OriginClient } from "./client.ts";
import { Egress } from "./egress.ts";
import { HostChecker } from "./host-checker.ts";
import { Progress } from "./progress.ts";
import { proxyFor } from "./proxy-settings.ts";

/** A resolver that knows only these names, so that no test asks a real one. */
const checkerKnowing = (names = {}) =>
  new HostChecker(async (name) => names[name]?.map((address) => ({ address })) ?? Promise.reject(new Error("unknown")));

function clientOf(onTestFinished, url, environment, credentials = {}, trustedHosts = []) {
  const client = new OriginClient(new URL(url), credentials, trustedHosts, new Egress(environment, checkerKnowing()));
  const stopping = new AbortController();
  onTestFinished(() => (stopping.abort(), client.close()));
  const get = async (uri, progress = new Progress()) => {
    const opening = uri
      ? client.open(uri, new URL(url), { signal: stopping.signal, progress })
      : client.openEntry({ signal: stopping.signal, progress });
    return `${await readWhole(await opening, "playlist")}`;
  };
  return { client, get, stop: () => stopping.abort() };
}

async function originOf(onTestFinished, certificate) {
  const origin = await Origin.start(
    onTestFinished,
    certificate && ((handler) => createTlsServer(certificate, handler)),
  );
  origin.files.set("/a", "content");
  return Object.assign(origin, { port: origin.host.split(":")[1] });
}

test.for([
  ["https://cdn.example/", { https_proxy: "http://p:1" }, "http://p:1/"],
  ["https://cdn.example/", { HTTPS_PROXY: "p:1", https_proxy: "q:2" }, "http://p:1/"],
  ["https://cdn.example/", { HTTP_PROXY: "p:1" }, undefined],
  ["http://cdn.example/", { http_proxy: "https://u:pw@p", HTTP_PROXY: "" }, "https://p/"],
  ["http://localhost:8080/", { HTTP_PROXY: "p.example:1" }, undefined],
])("%s with %j goes through %s", ([url, environment, proxy]) => {
  expect(proxyFor(new URL(url), environment)?.url.href).toBe(proxy);
});

test.for([
  ["*", ["a.example", "10.0.0.1"], []],
  ["Example.com", ["example.com", "a.example.com", "example.com."], ["notexample.com"]],
  [".svc, *.local", ["a.b.svc", "a.local"], ["svc", "a.svc.example"]],
  ["a.example:80,b.example:81", ["a.example", "b.example:81"], ["a.example:81", "b.example"]],
  ["10.0.0.0/8,192.0.2.1,10.0.0.0/99,,", ["10.9.9.9", "192.0.2.1"], ["11.0.0.1", "192.0.2.10", "[fd00::1]"]],
  ["fd00::/8 [2001:db8::1]:81 2001:db8::2", ["[fd00::1]", "[2001:db8::1]:81", "[2001:db8::2]"], ["[2001:db8::1]"]],
])("NO_PROXY=%s exempts what it covers", ([list, exempt, proxied]) => {
  for (const name of ["NO_PROXY", "no_proxy"]) {
    const isExempt = (host) => !proxyFor(new URL(`http://${host}/`), { HTTP_PROXY: "p:1", [name]: list });
    expect([...exempt, ...proxied].filter(isExempt)).toEqual(exempt);
  }
});

test("a proxy that is not HTTP is named without its password", () => {
  expect(() => proxyFor(new URL("https://a.example"), { HTTPS_PROXY: "socks5://u:pw@p:1" })).toThrow(
    /^HTTPS_PROXY is not the URL of an HTTP proxy. Write it like http:..proxy.example:3128$/,
  );
});

test("a host for the proxy is judged by its addresses, or by its name if it has none", async () => {
  const hostChecker = checkerKnowing({
    "inner.example": ["192.0.2.1", "10.0.0.1"],
    "link.example": ["169.254.0.1"],
    "cdn.local": ["192.0.2.1"],
  });
  const verdict = (host, scope = "public") => hostChecker.admit(host, scope).catch(({ message }) => message);
  for (const host of ["inner.example", "db", "db.prod.svc", "db.prod.svc.cluster.local."])
    expect(await verdict(host)).toMatch(/is a private address/);
  for (const host of ["link.example", "metadata.google.internal"])
    expect(await verdict(host, "loopback")).toMatch(/link-local or metadata/);
  expect(await verdict("a.localhost", "private")).toMatch(/is a loopback address/);
  const allowed = [verdict("cdn.example"), verdict("cdn.local"), verdict("db", "private")];
  expect(await Promise.all(allowed)).toEqual(["public", "public", "private"]);
});

describe.concurrent("through a proxy", () => {
  test("HTTP is asked for by its whole URL, with the proxy's password", async ({ onTestFinished }) => {
    const [origin, proxy] = [await originOf(onTestFinished), await ForwardProxy.start(onTestFinished)];
    proxy.user = "user:p@ss%";
    origin.files.set("//other.test/a", "same host");
    const base = `http://origin.test:${origin.port}`;
    const { get } = clientOf(onTestFinished, `${base}/a`, { HTTP_PROXY: `http://user:p%40ss%@${proxy.host}` });
    expect(await get()).toBe("content");
    await get(`${base}//other.test/a`);
    expect(proxy.requests).toEqual([`GET ${base}/a`, `GET ${base}//other.test/a`]);
    expect(origin.requests[0].headers.host).toBe(`origin.test:${origin.port}`);
  });

  test("HTTPS keeps one tunnel, and is checked against ca.crt and the host's name", async ({ onTestFinished }) => {
    const certificate = await issue("origin.test", Date.now());
    const [origin, proxy] = [await originOf(onTestFinished, certificate), await ForwardProxy.start(onTestFinished)];
    proxy.user = "user:pw";
    const at = (host, authorities) =>
      clientOf(
        onTestFinished,
        `https://${host}:${origin.port}/a`,
        { https_proxy: `user:pw@${proxy.host}` },
        { authorities },
      );
    const { get } = at("origin.test", certificate.cert);
    expect([await get(), await get("a")]).toEqual(["content", "content"]);
    expect(proxy.requests).toEqual([`CONNECT origin.test:${origin.port}`]);
    expect(origin.requests[0].headers).not.toHaveProperty("proxy-authorization");
    await expect(at("origin.test").get()).rejects.toThrow(/origin.test:\d+ failed: its certificate is not accepted/);
    for (const host of ["other.test", "127.0.0.1"])
      await expect(at(host, certificate.cert).get()).rejects.toThrow(/ERR_TLS_CERT_ALTNAME_INVALID/);
  });

  test("a public origin cannot name a narrower network, although the proxy is in one", async ({ onTestFinished }) => {
    const [origin, proxy] = [await originOf(onTestFinished), await ForwardProxy.start(onTestFinished)];
    const url = (host) => `http://${host}:${origin.port}/a`;
    const { get } = clientOf(onTestFinished, url("origin.test"), { HTTP_PROXY: proxy.host }, {}, ["ours"]);
    await get();
    for (const host of ["127.0.0.1", "localhost", "db"]) await expect(get(url(host))).rejects.toThrow(/may not name/);
    await get(url("ours"));
    expect(proxy.requests).toEqual([`GET ${url("origin.test")}`, `GET ${url("ours")}`]);
  });

  describe.for(["http", "https"])("for %s", (scheme) => {
    const variable = `${scheme.toUpperCase()}_PROXY`;

    test("a wrong password and a dead proxy are named", async ({ onTestFinished }) => {
      const proxy = await ForwardProxy.start(onTestFinished);
      proxy.user = "user:right";
      const [closed, dead] = [`127.0.0.1:${await reservePort()}`, `127.0.0.1:${await reservePort()}`];
      const through = (host) =>
        clientOf(onTestFinished, `${scheme}://${closed}/a`, { [variable]: `user:wrong@${host}` }).get();
      await expect(through(proxy.host)).rejects.toThrow(
        `the proxy ${proxy.host} (${variable}) answered 407 Proxy Authentication Required for ${closed}. Check the user`,
      );
      await expect(through(dead)).rejects.toThrow(
        `the connection to the proxy ${dead} (${variable}) failed: it was refused.`,
      );
    });

    test("an origin that only a direct connection reaches is read so, with a warning", async ({ onTestFinished }) => {
      const certificate = scheme === "https" ? await issue("localhost", Date.now()) : undefined;
      const [origin, proxy] = [await originOf(onTestFinished, certificate), await ForwardProxy.start(onTestFinished)];
      const open = () =>
        clientOf(
          onTestFinished,
          `${scheme}://localhost:${origin.port}/a`,
          { [variable]: proxy.host },
          { authorities: certificate?.cert },
        );
      const proxied = open();
      expect([await proxied.get(), proxied.client.warning]).toEqual(["content", undefined]);
      proxied.client.close();

      proxy.refusal = 404;
      await expect(proxied.get()).rejects.toThrow(/answered 404/);
      const { get, client } = open();
      expect([await get(), await get(), proxy.requests.length]).toEqual(["content", "content", 3]);
      expect(client.warning).toMatch(/^localhost:\d+ is read without the proxy, because the proxy .* 404 .* NO_PROXY/);
    });
  });

  test("a tunnel that never opens is named, and closed when it is given up", async ({ onTestFinished }) => {
    const proxy = await ForwardProxy.start(onTestFinished);
    proxy.refusal = "hang";
    const { get, stop } = clientOf(onTestFinished, `https://127.0.0.1:${await reservePort()}/`, {
      HTTPS_PROXY: proxy.host,
    });
    const progress = new Progress();
    const failing = expect(get(undefined, progress)).rejects.toThrow();
    await vi.waitFor(() => expect(progress.stall).toMatch(/^the proxy .* is slow to open a connection/), 20_000);
    expect(proxy.sockets.size).toBe(1);
    stop();
    await failing;
    await vi.waitFor(() => expect(proxy.sockets.size).toBe(0), 20_000);
  });
});
