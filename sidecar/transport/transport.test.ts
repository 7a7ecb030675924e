import { expect, onTestFinished, test, vi } from "vitest";
import { Block, Subscription } from "../../proto/generated/halocast/v1/block.ts";
import { BlocksClient } from "../../proto/generated/halocast/v1/services.ts";
import { settingsWith } from "../overlay/testing/settings.ts";
import { BlocksServer } from "./blocks-server.ts";
import { dial, listen, newServer } from "./grpc.ts";
import { Parents } from "./parents.ts";
import { serveRegistrar } from "./registrar-server.ts";
import { generateKeys, signer, verifier } from "./signing.ts";
import { Steering } from "./steering.ts";

const keys = generateKeys();
const signed = (payload) =>
  signer(keys.privateKey)({ ...Block.decode(new Uint8Array()), epoch: 1, sequence: 9, payload });
const SUBSCRIPTION = { ...Subscription.decode(new Uint8Array()), epoch: 1, stripes: 1, role: "edge" };
const ENVELOPE = { relayedAtMs: 5, waitedMs: 0, skipped: 0, burstMs: 0, reports: [] };
const eventually = (check) => vi.waitFor(check, { timeout: 20_000 });

async function serve(add) {
  const server = newServer();
  onTestFinished(() => server.forceShutdown());
  return { service: add(server), address: `127.0.0.1:${await listen(server, "127.0.0.1", 0)}` };
}

test("a block verifies only unchanged, and only with its channel's key", () => {
  const { encoded, signature } = signed(Buffer.from("picture"));
  const verify = verifier(keys.publicKey);
  expect(verify({ block: encoded, signature })).toMatchObject({ epoch: 1, sequence: 9 });
  for (const index of encoded.keys()) {
    expect(verify({ block: encoded.with(index, encoded[index] ^ 1), signature })).toBeUndefined();
  }
  expect(verify({ block: encoded, signature: new Uint8Array() })).toBeUndefined();
  expect(verifier(generateKeys().publicKey)({ block: encoded, signature })).toBeUndefined();
});

test("a subscription delivers until it is cancelled, and a malformed one is refused", async () => {
  const listener = { subscribed: vi.fn(), left: vi.fn() };
  const { service, address } = await serve((server) => new BlocksServer(server, listener));
  const parents = new Parents();
  onTestFinished(() => parents.close());
  const [onDelivery, onEnd, onRefused] = [vi.fn(), vi.fn(), vi.fn()];
  const cancel = parents.subscribe(address, SUBSCRIPTION, onDelivery, onEnd);
  parents.subscribe(address, { ...SUBSCRIPTION, stripes: 0 }, onDelivery, onRefused);
  await eventually(() => expect(onRefused).toHaveBeenCalled());
  expect(listener.subscribed.mock.calls).toEqual([[1, SUBSCRIPTION]]);

  expect(service.send(1, { block: signed(Buffer.from("picture")), heldAtMs: 5 }, ENVELOPE)).toBe("edge");
  await eventually(() => expect(onDelivery).toHaveBeenCalledWith(expect.objectContaining({ relayedAtMs: 5 })));
  cancel();
  await eventually(() => expect(listener.left).toHaveBeenCalledWith(1));
  expect(onEnd).not.toHaveBeenCalled();
});

test("a child that stops reading is cut off at a bounded backlog", async () => {
  const listener = { subscribed: vi.fn(), left: vi.fn() };
  const { service, address } = await serve((server) => new BlocksServer(server, listener));
  const client = dial(BlocksClient, address);
  const call = client.subscribe(SUBSCRIPTION).on("error", () => undefined);
  call.once("data", () => call.pause());
  onTestFinished(() => (call.cancel(), client.close()));
  await eventually(() => expect(listener.subscribed).toHaveBeenCalled());

  const held = { block: signed(Buffer.alloc(2 ** 16)), heldAtMs: 0 };
  let sent = 0;
  for (; sent < 1000 && service.send(1, held, ENVELOPE); sent++) await new Promise(setImmediate);
  expect(listener.left).toHaveBeenCalledWith(1);
  expect(sent / 16).toBeLessThan(20);
});

test("settings out of range never reach the registrar, and it can be read without any", async () => {
  const configure = vi.fn();
  const report = () => ({
    epoch: 4,
    ageMs: 0,
    bitrateBps: 0,
    blocksPerSecond: 0,
    edges: 0,
    pods: [],
    overstatedEdges: 0,
    expelledEdges: 0,
    bucketProblem: "",
  });
  const { address } = await serve((server) => serveRegistrar(server, { configure, report }));
  const steering = new Steering();
  onTestFinished(() => steering.close());
  await eventually(async () => expect(await steering.steer(address, settingsWith())).toMatchObject({ epoch: 4 }));
  configure.mockClear();
  expect(await steering.steer(address, undefined)).toMatchObject({ epoch: 4 });
  for (const wrong of [{ stripes: 1e9 }, { topology: "constructor" }, { latencyMs: NaN }]) {
    expect(await steering.steer(address, settingsWith(wrong))).toBeUndefined();
  }
  expect(configure).not.toHaveBeenCalled();
});
