import { expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../e2e/support/eventually.ts";
import { Block, Subscription } from "../../proto/generated/halocast/v1/block.ts";
import { Report } from "../../proto/generated/halocast/v1/report.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { settingsWith } from "../core/testing/settings.ts";
import { BlocksServer } from "./blocks-server.ts";
import { Connections } from "./connections.ts";
import { GrpcBlocksClient } from "./blocks-client.ts";
import { serveRegistrar } from "./registrar-server.ts";
import { EpochSigner, EpochVerifier } from "../signing/signatures.ts";
import { SOURCE_PROTOCOL, Steering } from "../../operator/controller/registrar-client.ts";
import { begin, blank, listening, socketTo, connectionTo } from "./testing/sockets.ts";
import { ABANDON_MS } from "../drivers/peer-driver.ts";

const credentials = await Credentials.create();
const child = await credentials.identity("child", "edge");
const signer = new EpochSigner();
const signed = (payload) => signer.sign({ ...blank(Block), epoch: 1, sequence: 9, payload });
const SUBSCRIPTION = { ...blank(Subscription), epoch: 1, stripes: 1 };
const HEADER = { relayedAtMs: 5, waitedMs: 0, skipped: 0, burstMs: 0, reports: [] };

async function serveBlocks() {
  const listener = { onSubscribe: vi.fn(), onUnsubscribe: vi.fn(), onBlockRequest: vi.fn() };
  const parent = await listening(await credentials.identity("parent", "edge"));
  return { ...parent, listener, service: new BlocksServer(parent.endpoint, listener) };
}

test("a block verifies only unchanged, and only with its epoch's key", () => {
  const { encoded, signature } = signed(Buffer.from("picture"));
  const verifier = new EpochVerifier(signer.publicKey);
  expect(verifier.verify({ block: encoded, signature })).toMatchObject({ epoch: 1, sequence: 9 });
  for (const index of encoded.keys()) {
    expect(verifier.verify({ block: encoded.with(index, encoded[index] ^ 1), signature })).toBeUndefined();
  }
  expect(verifier.verify({ block: encoded, signature: new Uint8Array() })).toBeUndefined();
  expect(new EpochVerifier(new EpochSigner().publicKey).verify({ block: encoded, signature })).toBeUndefined();
});

test("a subscription delivers until it is cancelled, and a malformed one is refused", async () => {
  const { service, listener, contact } = await serveBlocks();
  const connections = new Connections(({ address }) => socketTo(address, child));
  onTestFinished(() => connections.close());
  const parents = new GrpcBlocksClient(connections);
  const [onDelivery, onEnd, onRefused] = [vi.fn(), vi.fn(), vi.fn()];
  const cancel = parents.subscribe(contact, SUBSCRIPTION, onDelivery, onEnd);
  parents.subscribe(contact, { ...SUBSCRIPTION, stripes: 0 }, onDelivery, onRefused);
  await eventually(() => expect(onRefused).toHaveBeenCalled());
  expect(listener.onSubscribe.mock.calls).toEqual([[1, child.credential, SUBSCRIPTION]]);

  expect(service.send(1, { block: signed(Buffer.from("picture")), heldAtMs: 5 }, HEADER)).toBe("edge");
  await eventually(() => expect(onDelivery).toHaveBeenCalledWith(expect.objectContaining({ relayedAtMs: 5 })));
  cancel();
  await eventually(() => expect(listener.onUnsubscribe).toHaveBeenCalledWith(1));
  expect(onEnd).not.toHaveBeenCalled();
});

test("a child that stops reading is cut off at a bounded backlog", async () => {
  const { service, listener, address } = await serveBlocks();
  const { call } = begin(await connectionTo(address, child), "Blocks/Subscribe", SUBSCRIPTION);
  call.once("data", () => call.pause());
  await eventually(() => expect(listener.onSubscribe).toHaveBeenCalled());

  const held = { block: signed(Buffer.alloc(2 ** 16)), heldAtMs: 0 };
  let sent = 0;
  for (; sent < 1000 && service.send(1, held, HEADER); sent++) await new Promise(setImmediate);
  expect(listener.onUnsubscribe).toHaveBeenCalledWith(1);
  expect(sent / 16).toBeLessThan(20);
});

test("an edge that pulls can make fetch after fetch, and keeps its connection and the late answers when many time out", async () => {
  const { service, listener, contact, rejections } = await serveBlocks();
  const open = vi.fn(({ address }) => socketTo(address, child));
  const connections = new Connections(open);
  onTestFinished(() => connections.close());
  const parents = new GrpcBlocksClient(connections);
  const held = { block: signed(Buffer.from("picture")), heldAtMs: 0 };
  let delivered = 0;
  const fetch = (timeoutMs) =>
    new Promise((done) => {
      const timer = setTimeout(done, timeoutMs);
      const onAnswer = (answer) => ((delivered += answer ? 1 : 0), clearTimeout(timer), done(answer));
      const call = { limitMs: timeoutMs + ABANDON_MS, isWanted: () => true, onAnswer };
      parents.fetch(contact, { epoch: 1, sequence: 9 }, call);
    });
  const answerAll = async (count) => {
    await vi.waitUntil(() => listener.onBlockRequest.mock.calls.length === count, { interval: 1, timeout: 20_000 });
    for (const [number] of listener.onBlockRequest.mock.calls.splice(0)) service.send(number, held, HEADER);
  };
  for (let round = 0; round < 8; round++) {
    const [answer] = await Promise.all([fetch(20_000), answerAll(1)]);
    expect(answer).toBeDefined();
    await Promise.all(Array.from({ length: 200 }, () => fetch(20)));
    await answerAll(200);
  }
  await eventually(() => expect(delivered).toBe(8 * 201));
  expect([open.mock.calls.length, rejections.flood]).toEqual([1, 0]);
});

test("a call that was read just before its connection was closed for a ban is refused, and throws nothing", async () => {
  const { endpoint, listener, address, rejections } = await serveBlocks();
  const grpc = await connectionTo(address, child);
  const { interceptor } = endpoint.authoriser;
  vi.spyOn(endpoint.authoriser, "interceptor").mockImplementation((method, call) => {
    endpoint.applyDenyList({ revoked: [], blacklisted: ["child"], leastGeneration: 0 });
    return interceptor(method, call);
  });
  await begin(grpc, "Blocks/Fetch", { epoch: 1, sequence: 9 }).ended;
  expect([listener.onBlockRequest.mock.calls, rejections.credential]).toEqual([[], 1]);
});

test("settings out of range never reach the registrar, and it can be read without any", async () => {
  const configure = vi.fn();
  const report = () => ({ ...blank(Report), epoch: 4, generation: 1 });
  const { endpoint, address } = await listening(await credentials.identity("source", "source"));
  onTestFinished(serveRegistrar(endpoint, {}, { configure, report }));
  const target = { address, authority: await credentials.root.authority(1) };
  const steering = new Steering(SOURCE_PROTOCOL);
  onTestFinished(() => steering.close());
  // A call may time out on a busy machine, and the operator then calls again.
  const expectAnswer = (settings, answer) =>
    eventually(async () => expect(await steering.steer(target, settings)).toMatchObject(answer));
  await expectAnswer(settingsWith(), { report: { epoch: 4 } });
  configure.mockClear();
  await expectAnswer(undefined, { report: { epoch: 4 } });
  for (const wrong of [{ stripes: 1e9 }, { topology: "constructor" }, { latencyMs: NaN }])
    await expectAnswer(settingsWith(wrong), { problem: { isRejection: true } });
  expect(configure).not.toHaveBeenCalled();
});
