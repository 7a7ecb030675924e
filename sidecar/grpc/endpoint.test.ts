import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { connect as connectTcp } from "node:net";
import { connect as connectTls } from "node:tls";
import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../e2e/support/eventually.ts";
import { Block, Subscription } from "../../proto/generated/halocast/v1/block.ts";
import { Identity } from "../../common/identity/identity.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { splitAddress } from "../../common/base/host-port.ts";
import { BlocksServer } from "./blocks-server.ts";
import { EpochSigner } from "../signing/signatures.ts";
import { begin, blank, listening, RPCS, socketTo, connectionTo } from "./testing/sockets.ts";

const credentials = await Credentials.create();
const stranger = new Identity(credentials.rootPem);
const peer = await credentials.identity("peer", "edge");
const other = await credentials.identity("other", "edge");
const operator = await credentials.identity("operator", "operator");
const [ENROL, FETCH, INSPECT] = ["Registrar/Enrol", "Blocks/Fetch", "Registrar/Inspect"];
const EMPTY = new Uint8Array();

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const countersOf = (values) =>
  values.reduce((counters, value) => ({ ...counters, [value]: (counters[value] ?? 0) + 1 }), {});

/** An endpoint that answers one call for each kind of caller, with an empty message. */
async function serve() {
  const server = await listening(await credentials.identity("source", "source"));
  const answer = vi.fn((_call, respond) => respond(null, Buffer.alloc(0)));
  for (const name of [ENROL, FETCH, INSPECT])
    server.endpoint.addService({ [name]: { ...RPCS[name], responseSerialize: (bytes) => bytes } }, { [name]: answer });
  const ask = async (identity, name, request = EMPTY) =>
    (await begin(await connectionTo(server.address, identity), name, request).ended).code;
  return { ...server, answer, ask };
}

/** Stops the clock that token buckets are refilled by and the timers that end waits, until the test moves them. */
function stopTime() {
  vi.useFakeTimers({ toFake: ["performance", "setTimeout", "clearTimeout"] });
  onTestFinished(() => vi.useRealTimers());
}

/** Waits without moving the stopped clock, as `vi.waitFor` would. */
async function reached(check) {
  for (const endMs = Date.now() + 20_000; !check() && Date.now() < endMs;) await new Promise(setImmediate);
}

/** A message of this size, all of it one unknown field. */
function padded(size) {
  const bytes = Buffer.alloc(size);
  const length = size - 5;
  bytes.set([0x7a, 0x80 | (length & 127), 0x80 | ((length >> 7) & 127), 0x80 | ((length >> 14) & 127), length >> 21]);
  return bytes;
}

/** Opens connections that say nothing, from one of loopback's addresses. */
async function idlers(address, count, localAddress) {
  const sockets = times(count, () => connectTcp({ ...splitAddress(address), localAddress }).resume());
  onTestFinished(() => sockets.forEach((socket) => socket.destroy()));
  await Promise.all(sockets.map((socket) => once(socket, "connect").catch(() => undefined)));
  return sockets.map((socket) => socket.on("error", () => undefined));
}

const openAmong = (sockets) => sockets.filter((socket) => !socket.destroyed).length;

/** Makes a call with headers and bytes that no gRPC client would send, and returns its status. */
async function rawCall(socket, name, headers, body) {
  const session = connectHttp2("http://halocast", { createConnection: () => socket }).on("error", () => undefined);
  const usual = { ":method": "POST", ":path": RPCS[name].path, "content-type": "application/grpc" };
  const [answer] = await once(session.request({ ...usual, ...headers }).end(body), "response");
  return answer["grpc-status"] ?? "0";
}

describe("a request", () => {
  test.each([
    ["a caller without a certificate", stranger, ENROL, 8 * 1024],
    ["a peer", peer, FETCH, 32 * 1024],
    ["the operator", operator, INSPECT, 2 * 2 ** 20],
  ])("of %s is refused from one byte over its limit", async (_who, identity, name, bytes) => {
    const { ask, answer } = await serve();
    expect(await ask(identity, name, padded(bytes + 1))).toBe("RESOURCE_EXHAUSTED");
    expect(answer).not.toHaveBeenCalled();
    expect(await ask(identity, name, padded(bytes))).toBe("OK");
  });

  test("that is compressed is refused before anything is inflated", async () => {
    const { address, answer } = await serve();
    const packed = gzipSync("");
    const body = Buffer.concat([Buffer.of(1, 0, 0, 0, packed.length), packed]);
    expect(await rawCall(await socketTo(address, stranger), ENROL, { "grpc-encoding": "gzip" }, body)).toBe("12");
    expect(answer).not.toHaveBeenCalled();
  });

  test("with a header that cannot be read puts nothing in the log", async () => {
    const { address } = await serve();
    const printed = vi.spyOn(console, "error");
    onTestFinished(() => printed.mockRestore());
    expect(await rawCall(await socketTo(address, stranger), ENROL, { "a!b": "text" }, Buffer.alloc(5))).toBe("0");
    expect(printed).not.toHaveBeenCalled();
  });

  test("that is never finished is refused in 3 s, and a peer may have 256 such", async () => {
    const { address, rejections, ask } = await serve();
    const grpc = await connectionTo(address, peer);
    stopTime();
    const calls = times(300, () => begin(grpc, FETCH).ended);
    await reached(() => rejections.flood === 44);
    expect(await ask(other, FETCH)).toBe("OK");
    vi.advanceTimersByTime(3000);
    const codes = (await Promise.all(calls)).map(({ code }) => code);
    expect(countersOf(codes)).toEqual({ DEADLINE_EXCEEDED: 256, RESOURCE_EXHAUSTED: 44 });
    expect(await ask(peer, FETCH)).toBe("OK");
  });
});

describe("a caller without a certificate", () => {
  test("cannot resume a TLS session, which Node would take for a good certificate", async () => {
    const { address, ask } = await serve();
    const options = { ...splitAddress(address), ca: stranger.root, ALPNProtocols: ["h2"], checkServerIdentity() {} };
    const first = connectTls(options).resume();
    const [session] = await once(first, "session");
    const second = connectTls({ ...options, session });
    onTestFinished(() => [first, second].forEach((socket) => socket.destroy()));
    await once(second, "secureConnect");
    expect(second.isSessionReused()).toBe(false);
    expect(await rawCall(second, FETCH, {}, Buffer.alloc(5))).toBe("16");
    expect(await ask(peer, FETCH)).toBe("OK");
  });

  test("gets four calls on a connection, and no service but gRPC", async () => {
    const { address, answer, rejections } = await serve();
    const grpc = await connectionTo(address, stranger);
    const codes = [];
    while (codes.length < 6) codes.push((await begin(grpc, ENROL, EMPTY).ended).code);
    expect(codes.map((code) => code === "OK")).toEqual([true, true, true, true, false, false]);
    expect(answer).toHaveBeenCalledTimes(4);
    for (const purpose of ["binding", "probe", "reversal"])
      expect(await (await socketTo(address, stranger, { purpose })).toArray().catch(() => [])).toEqual([]);
    expect(rejections).toMatchObject({ flood: 1, credential: 3 });
  });

  test("may hold 256 connections for 5 s, and a peer at the same address takes the place of one", async () => {
    const { address, rejections } = await serve();
    stopTime();
    const sockets = await idlers(address, 300);
    await reached(() => openAmong(sockets) <= 256);
    expect([openAmong(sockets), rejections.flood]).toEqual([256, 44]);
    vi.advanceTimersByTime(1000);
    const grpc = await connectionTo(address, peer);
    expect((await begin(grpc, FETCH, EMPTY).ended).code).toBe("OK");
    expect(rejections.slow).toBe(1);
    vi.advanceTimersByTime(4000);
    await reached(() => openAmong(sockets) === 0);
    expect([openAmong(sockets), rejections.slow]).toEqual([0, 256]);
    vi.advanceTimersByTime(1000);
    expect((await begin(grpc, FETCH, EMPTY).ended).code).toBe("OK");
  });

  // Only Linux has all of 127.0.0.0/8 on loopback.
  test.runIf(process.platform === "linux")("shares 1,024 connections with all others", async () => {
    const { address, rejections, ask } = await serve();
    stopTime();
    const sockets = [];
    for (let host = 2; host < 7; host++) sockets.push(...(await idlers(address, 220, `127.0.0.${host}`)));
    await reached(() => openAmong(sockets) <= 1024);
    expect([openAmong(sockets), rejections.flood]).toEqual([1024, 76]);
    vi.advanceTimersByTime(1000);
    expect(await ask(peer, FETCH)).toBe("OK");
  });
});

describe("a peer", () => {
  test("may make 2,000 calls at once and 1,000 a second, whatever the others make", async () => {
    const { address, ask } = await serve();
    const grpc = await connectionTo(address, peer);
    stopTime();
    const flood = async (count) => {
      const ends = [];
      while (ends.length < count) ends.push(...(await Promise.all(times(100, () => begin(grpc, FETCH, EMPTY).ended))));
      return countersOf(ends.map(({ code }) => code));
    };
    expect(await flood(2100)).toEqual({ OK: 2000, RESOURCE_EXHAUSTED: 100 });
    expect(await ask(other, FETCH)).toBe("OK");
    vi.advanceTimersByTime(50);
    expect(await flood(100)).toEqual({ OK: 50, RESOURCE_EXHAUSTED: 50 });
  });

  test("may have two connections to a pool's edge for each of 100 channels, as it does across a renewal", async () => {
    const { address, endpoint, rejections } = await serve();
    endpoint.isPoolEdge = true;
    stopTime();
    const sockets = [];
    while (sockets.length < 200)
      sockets.push(...(await Promise.all(times(50, async () => (await socketTo(address, peer)).resume()))));
    expect([openAmong(sockets), rejections.flood ?? 0]).toEqual([200, 0]);
  });

  test("outside the cluster has 128 connections for each use of its invitation, under however many names", async () => {
    const { address, rejections, ask } = await serve();
    const names = await Promise.all(
      times(3, (index) => credentials.identity(`box-${index}@t1`, "edge", { invitation: "t1", maxUses: 1 })),
    );
    stopTime();
    const sockets = await Promise.all(
      times(132, async (index) => (await socketTo(address, names[index % 3])).resume()),
    );
    await reached(() => openAmong(sockets) <= 128);
    expect([openAmong(sockets), rejections.flood]).toEqual([128, 4]);
    expect(await ask(peer, FETCH)).toBe("OK");
  });

  test("that leaves the end of a call unread for 5 s loses its connection, and with it what was held for it", async () => {
    const { endpoint, address, rejections } = await listening(await credentials.identity("parent", "edge"));
    const listener = { onSubscribe: vi.fn(), onUnsubscribe: vi.fn() };
    const service = new BlocksServer(endpoint, listener);
    const subscribe = async (identity) => {
      const grpc = await connectionTo(address, identity);
      const count = listener.onSubscribe.mock.calls.length;
      const begun = begin(grpc, "Blocks/Subscribe", { ...blank(Subscription), stripes: 1 });
      await eventually(() => expect(listener.onSubscribe).toHaveBeenCalledTimes(count + 1));
      return { ...begun, grpc };
    };
    const [deaf, honest] = [await subscribe(peer), await subscribe(other)];
    deaf.call.once("data", () => deaf.call.pause());
    stopTime();
    const held = { block: new EpochSigner().sign({ ...blank(Block), payload: Buffer.alloc(2 ** 16) }), heldAtMs: 0 };
    const header = { relayedAtMs: 0, waitedMs: 0, skipped: 0, burstMs: 0, reports: [] };
    for (let sent = 0; sent < 1000 && service.send(1, held, header); sent++) await new Promise(setImmediate);
    service.send(2, held, header);
    service.refuse(2, true);
    expect((await honest.ended).code).toBe("PERMISSION_DENIED");

    vi.advanceTimersByTime(5000);
    await reached(() => deaf.grpc.socket.destroyed);
    expect([deaf.grpc.socket.destroyed, honest.grpc.socket.destroyed, rejections.slow]).toEqual([true, false, 1]);
  });
});

test("two channels that wait for a reversal from one peer each get a connection of their own", async () => {
  const { endpoint, address } = await serve();
  const [patient, hasty] = [new AbortController(), new AbortController()];
  const [given, ...waiting] = [hasty, patient, patient].map(({ signal }) => endpoint.reversalFrom(peer.key, signal));
  hasty.abort();
  await expect(given).rejects.toThrow("no answer in time");
  const dialled = [
    await socketTo(address, peer, { purpose: "reversal" }),
    await socketTo(address, peer, { purpose: "reversal" }),
  ];
  expect((await Promise.all(waiting)).map(({ remotePort }) => remotePort).sort()).toEqual(
    dialled.map(({ localPort }) => localPort).sort(),
  );
});
