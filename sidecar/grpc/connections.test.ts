import { once } from "node:events";
import { createSecureServer } from "node:http2";
import { connect, createServer } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../e2e/support/eventually.ts";
import { Block, Subscription } from "../../proto/generated/halocast/v1/block.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { splitAddress } from "../../common/base/host-port.ts";
import { BlocksServer } from "./blocks-server.ts";
import { Connections } from "./connections.ts";
import { GrpcBlocksClient } from "./blocks-client.ts";
import { isReset } from "../../common/tls/resets.ts";
import { EpochSigner } from "../signing/signatures.ts";
import { blank, listening, socketTo } from "./testing/sockets.ts";

const credentials = await Credentials.create();
const child = await credentials.identity("child", "edge");
const parent = await credentials.identity("parent", "edge");
const block = new EpochSigner().sign({ ...blank(Block), epoch: 1, sequence: 9, payload: Buffer.alloc(16_000) });
const HELD = { block, heldAtMs: 0 };
const SUBSCRIPTION = { ...blank(Subscription), epoch: 1, stripes: 1 };
const HEADER = { relayedAtMs: 5, waitedMs: 0, skipped: 0, burstMs: 0, reports: [] };
/** gRPC's keepalive would end a dead connection's calls after 15 s. A test must not be able to pass in that way. */
const BEFORE_KEEPALIVE = { timeout: 9000 };

async function addressOf(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

/** A child's end of its links, and the sockets that it has opened. */
function caller() {
  const sockets = [];
  const connections = new Connections(async ({ address }) => sockets[sockets.push(await socketTo(address, child)) - 1]);
  onTestFinished(() => connections.close());
  return { sockets, parents: new GrpcBlocksClient(connections) };
}

/**
 * Puts a subscribed child in the state of one that wakes after its parent has given it up: it has blocks to read, the
 * connection has been reset behind them, and it writes before it has read that far.
 */
async function wokenChild() {
  const listener = {
    onSubscribe: vi.fn(),
    onUnsubscribe: vi.fn(),
    onBlockRequest: (number) => service.send(number, HELD, HEADER),
  };
  const served = await listening(parent);
  const intercept = vi.spyOn(served.endpoint.authoriser, "interceptor");
  const service = new BlocksServer(served.endpoint, listener);
  const pairs = [];
  const proxy = createServer((near) => {
    const far = connect(splitAddress(served.address)).on("error", () => undefined);
    near.on("error", () => undefined).on("close", () => far.destroy());
    near.pipe(far).pipe(near);
    pairs.push({ near, far });
  });
  const contact = { ...served.contact, address: await addressOf(proxy) };
  const { sockets, parents } = caller();
  const onEnd = vi.fn();
  parents.subscribe(contact, SUBSCRIPTION, vi.fn(), onEnd);
  await eventually(() => expect(listener.onSubscribe).toHaveBeenCalled());

  const [{ near, far }] = pairs;
  const serverSession = intercept.mock.calls[0][1].stream.session;
  const unread = [];
  far.unpipe(near).on("data", (bytes) => unread.push(bytes));
  far.resume();
  for (let count = 1; count <= 4; count++) {
    // The child answers each ping as it reads it, so it writes more than once before it reaches the reset.
    serverSession.ping(() => undefined);
    service.send(1, HELD, HEADER);
    await vi.waitUntil(() => Buffer.concat(unread).length > count * 16_000, { interval: 1, timeout: 20_000 });
  }
  near.write(Buffer.concat(unread));
  near.resetAndDestroy();
  return { contact, sockets, parents, onEnd };
}

test("the calls on a connection that was reset behind unread blocks end, and its socket is closed", async () => {
  const { sockets, onEnd } = await wokenChild();
  await vi.waitFor(() => expect(onEnd).toHaveBeenCalled(), BEFORE_KEEPALIVE);
  expect(sockets[0].destroyed).toBe(true);
});

test("an edge pulls on a new connection after the last one was reset behind unread blocks", async () => {
  const { contact, sockets, parents } = await wokenChild();
  const call = { limitMs: 1000, isWanted: () => true };
  const pull = () =>
    new Promise((onAnswer) => parents.fetch(contact, { epoch: 1, sequence: 9 }, { ...call, onAnswer }));
  await vi.waitFor(async () => expect(await pull()).toBeDefined(), BEFORE_KEEPALIVE);
  expect(sockets).toHaveLength(2);
});

test("a connection that is only congested does not count as reset", async () => {
  const server = createServer({ pauseOnConnect: true }, (socket) => onTestFinished(() => void socket.destroy()));
  const socket = connect(splitAddress(await addressOf(server))).on("error", () => undefined);
  onTestFinished(() => void socket.destroy());
  await once(socket, "connect");
  expect(socket.write(Buffer.alloc(32 * 2 ** 20))).toBe(false);
  expect(isReset(socket)).toBe(false);
});

test("after a GOAWAY, new calls get a new connection while the old socket stays open for the call under way", async () => {
  const sessions = new Set();
  const server = createSecureServer(parent.tlsOptions).on("stream", (stream) => {
    stream.on("error", () => undefined).respond({ ":status": 200, "content-type": "application/grpc" });
    if (sessions.add(stream.session).size === 1) stream.session.goaway();
  });
  const contact = { id: "parent", role: "edge", key: "", address: await addressOf(server) };
  const { sockets, parents } = caller();
  const onEnd = vi.fn();
  parents.subscribe(contact, SUBSCRIPTION, vi.fn(), onEnd);
  await eventually(() => expect(sessions.size).toBe(1));
  await vi.waitFor(() => {
    parents.subscribe(contact, SUBSCRIPTION, vi.fn(), vi.fn());
    expect(sessions.size).toBe(2);
  }, BEFORE_KEEPALIVE);
  expect([sockets[0].destroyed, onEnd.mock.calls]).toEqual([false, []]);
});
