import { status } from "@grpc/grpc-js";
import { PassThrough } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { Subscription } from "../../proto/generated/halocast/v1/block.ts";
import { RegistrarService } from "../../proto/generated/halocast/v1/services.ts";
import { reservePort } from "../../e2e/support/ports.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { seededRandom } from "../../common/base/random.ts";
import { BlocksServer } from "./blocks-server.ts";
import { Connections } from "./connections.ts";
import { HandshakeQueue } from "../../common/tls/handshake-queue.ts";
import { PEER_HANDSHAKES } from "./handshake-limits.ts";
import { LinkLog } from "./link-log.ts";
import { GrpcBlocksClient } from "./blocks-client.ts";
import { Redials } from "./redials.ts";
import { remoteRegistrar } from "./registrar-session.ts";
import { blank, listening, socketTo } from "./testing/sockets.ts";

const credentials = await Credentials.create();
const child = await credentials.identity("child", "edge");

function stopTime(...timers: ("setTimeout" | "clearTimeout")[]): void {
  vi.useFakeTimers({ toFake: ["performance", ...timers] });
  onTestFinished(() => void vi.useRealTimers());
}

test("one handshake begins in each turn, a link's first, and none that has waited too long", async () => {
  stopTime();
  const [begun, refused] = [[], vi.fn()];
  const queue = new HandshakeQueue((socket) => begun.push(String(socket.read())), refused, PEER_HANDSHAKES);
  const hellos = [...Array.from({ length: 410 }, (_, index) => `join ${index}`), "h2 halocast-link"];
  for (const hello of hellos) queue.add(new PassThrough().end(hello));
  while (begun.length === 0) await nextTurn();
  const { length } = begun;
  await nextTurn();
  await nextTurn();
  expect(begun).toEqual(["h2 halocast-link", "join 0", "join 1", "join 2"].slice(0, length + 2));
  expect(refused).toHaveBeenCalledTimes(10);
  vi.advanceTimersByTime(2501);
  await nextTurn();
  expect([begun.length, refused.mock.calls.length]).toEqual([length + 2, hellos.length - length - 2]);
});

test("one address has 16 handshakes under way, until they finish or have taken 250 ms", async () => {
  stopTime("setTimeout", "clearTimeout");
  const begin = vi.fn();
  const queue = new HandshakeQueue(begin, vi.fn(), PEER_HANDSHAKES);
  const arrive = (remoteAddress: string, remotePort: number) =>
    queue.add(Object.assign(new PassThrough().end("hello"), { remoteAddress, remotePort }));
  const begun = async (): Promise<number> => {
    for (let turn = 0; turn < 50; turn++) await nextTurn();
    return begin.mock.calls.length;
  };
  for (let port = 0; port < 40; port++) arrive("192.0.2.1", port);
  arrive("192.0.2.2", 0);
  expect(await begun()).toBe(16 + 1);
  queue.finished({ remoteAddress: "192.0.2.1", remotePort: 3 });
  expect(await begun()).toBe(17 + 1);
  vi.advanceTimersByTime(250);
  expect(await begun()).toBe(33 + 1);
});

test("redials back off with jitter, share a budget, and never hold up a peer that has not failed", () => {
  const dialsOf = (peers: number, seed: number): number[] => {
    const [redials, dials] = [new Redials(seededRandom(seed)), []];
    for (let nowMs = 0; nowMs < 20_000; nowMs += 10) {
      for (let peer = 0; peer < peers; peer++) {
        if (!redials.take(`${peer}`, nowMs)) continue;
        dials.push(nowMs);
        redials.failed(`${peer}`, nowMs);
      }
    }
    expect(redials.take("healthy", 20_000)).toBe(true);
    return dials;
  };
  const dials = dialsOf(1, 1);
  expect(dials[1]).toBeLessThanOrEqual(200);
  expect(dials.at(-1) - dials.at(-2)).toBeGreaterThanOrEqual(2000);
  expect(dials).not.toEqual(dialsOf(1, 2));
  expect(dialsOf(100, 1).length).toBeLessThanOrEqual(100 + 32 + 8 * 20);
});

test("a refused subscription and a refused dial are each logged with their cause, and the dial is not repeated at once", async () => {
  const parent = await listening(await credentials.identity("parent", "edge"));
  const server = new BlocksServer(parent.endpoint, {
    onSubscribe: (number) => server.refuse(number, true),
    onUnsubscribe() {},
  });
  const [warn, open] = [vi.fn(), vi.fn(({ address }) => socketTo(address, child))];
  const connections = new Connections(open, new LinkLog({ warn }));
  onTestFinished(() => connections.close());
  const subscription = { ...blank(Subscription), epoch: 1, stripes: 1 };
  const subscribe = (contact) =>
    new Promise((ended) => new GrpcBlocksClient(connections).subscribe(contact, subscription, vi.fn(), ended));
  const gone = { ...parent.contact, id: "gone", address: `127.0.0.1:${await reservePort()}` };
  stopTime();
  for (const contact of [parent.contact, parent.contact, gone, gone]) await subscribe(contact);
  expect(warn.mock.calls.map(([{ peer, cause, unlogged }]) => [peer, cause, unlogged])).toEqual([
    ["parent", "PERMISSION_DENIED: the registrar has not assigned this parent to the caller", 0],
    ["gone", expect.stringContaining("ECONNREFUSED"), 1],
  ]);
  expect(open).toHaveBeenCalledTimes(2);
  vi.advanceTimersByTime(200);
  await subscribe(gone);
  expect(open).toHaveBeenCalledTimes(3);
});

test("failures of any number of links make ten lines, and then one in five seconds", () => {
  const warn = vi.fn();
  const log = new LinkLog({ warn });
  for (let nowMs = 0; nowMs <= 61_000; nowMs += 10) log.failed({ id: `${nowMs}` }, new Error("no answer"), nowMs);
  expect(warn).toHaveBeenCalledTimes(10 + 12);
});

test("an edge that is refused hears why at every try, and dials ever less often", async () => {
  const source = await listening(await credentials.identity("source", "source"));
  const session = vi.fn((call) => call.emit("error", { code: status.FAILED_PRECONDITION, details: "full" }));
  source.endpoint.addService({ session: RegistrarService.session }, { session });
  const { endpoint } = await listening(child);
  const open = remoteRegistrar({ endpoint, registrar: source.address, addressFor: () => "", onDistrusted() {} });
  stopTime("setTimeout", "clearTimeout");
  // This cannot be a spy: vitest restores every spy again after the file, which would bring the fake timer back.
  const timers = vi.fn(setTimeout);
  vi.stubGlobal("setTimeout", timers);
  onTestFinished(() => void vi.unstubAllGlobals());
  for (let second = 0; second < 30; second++) {
    const closed = vi.fn();
    timers.mockClear();
    open({ onMessage() {}, onClosed: closed });
    while (!timers.mock.calls.some(([, , reason]) => reason === "full")) await nextTurn();
    vi.advanceTimersByTime(1000);
    expect(closed.mock.calls).toEqual([["full"]]);
  }
  // The waits are from half to all of 1, 2, 4, 8 and then 15 s.
  expect(session.mock.calls.length).toBeGreaterThanOrEqual(5);
  expect(session.mock.calls.length).toBeLessThanOrEqual(7);
});
