import { expect, onTestFinished, test, vi } from "vitest";
import { Block, Delivery } from "../../proto/generated/halocast/v1/block.ts";
import { BlocksService } from "../../proto/generated/halocast/v1/services.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { BlocksServer } from "./blocks-server.ts";
import { MAX_BATCH, pullOn } from "./pull-call.ts";
import { EpochSigner } from "../signing/signatures.ts";
import { begin, blank, listening, connectionTo } from "./testing/sockets.ts";

/** It only ends a test that would hang. */
const LIMIT_MS = 20_000;
const HEADER = { relayedAtMs: 5, waitedMs: 0, skipped: 0, burstMs: 0, reports: [] };
const credentials = await Credentials.create();
const [child, supplier] = await Promise.all(["child", "supplier"].map((id) => credentials.identity(id, "edge")));
const signer = new EpochSigner();

const requestFor = (sequence: number) => ({ epoch: 1, sequence });
const batchOf = (count: number) => ({ requests: Array.from({ length: count }, (_, index) => requestFor(index)) });
const heldOf = (sequence: number) => ({
  block: signer.sign({ ...blank(Block), epoch: 1, sequence, payload: Buffer.of(1) }),
  heldAtMs: 0,
});

async function serveBlocks() {
  const server = await listening(supplier);
  const onBlockRequest = vi.fn();
  const service = new BlocksServer(server.endpoint, { onSubscribe: vi.fn(), onUnsubscribe: vi.fn(), onBlockRequest });
  const askedFor = (count: number) =>
    vi.waitUntil(() => onBlockRequest.mock.calls.length >= count, { interval: 1, timeout: LIMIT_MS });
  return { ...server, service, onBlockRequest, askedFor, grpc: await connectionTo(server.address, child) };
}

test("requests share one call, and each gets its own answer in whatever order they are given", async () => {
  const { service, grpc, endpoint, askedFor } = await serveBlocks();
  const calls = vi.spyOn(endpoint.authoriser, "interceptor");
  const answers = [7, 8, 9].map((sequence) => pullOn(grpc, requestFor(sequence), LIMIT_MS));
  await askedFor(3);
  service.send(3, heldOf(9), HEADER);
  service.refuse(2, false);
  service.send(1, heldOf(7), HEADER);
  const sequences = (await Promise.all(answers)).map((delivery) => delivery && Block.decode(delivery.block).sequence);
  expect(sequences).toEqual([7, undefined, 9]);
  expect(calls).toHaveBeenCalledOnce();
});

test("an edge that has no Pull call is asked by Fetch, for the first request too", async () => {
  const { endpoint, address } = await listening(supplier);
  const fetch = ({ request }, answer) => answer(null, { ...blank(Delivery), relayedAtMs: request.sequence });
  endpoint.addService({ fetch: BlocksService.fetch }, { fetch });
  const grpc = await connectionTo(address, child);
  for (const sequence of [1, 2])
    expect(await pullOn(grpc, requestFor(sequence), LIMIT_MS)).toMatchObject({ relayedAtMs: sequence });
});

test("a request is checked as a call is, and one after a failed call begins another", async () => {
  const { endpoint, grpc, onBlockRequest, askedFor, rejections } = await serveBlocks();
  const first = pullOn(grpc, requestFor(1), LIMIT_MS);
  await askedFor(1);
  const denyList = { revoked: [], blacklisted: [], leastGeneration: 0 };
  endpoint.authoriser.update({ ...denyList, revoked: ["child"] });
  expect(await Promise.all([first, pullOn(grpc, requestFor(2), LIMIT_MS)])).toEqual([undefined, undefined]);
  endpoint.authoriser.update(denyList);
  void pullOn(grpc, requestFor(3), LIMIT_MS);
  await askedFor(2);
  expect([onBlockRequest.mock.calls.map(([, , { sequence }]) => sequence), rejections.credential]).toEqual([[1, 3], 1]);
});

test.each([0, MAX_BATCH + 1])("a message of %i requests is refused", async (count) => {
  const { grpc, onBlockRequest } = await serveBlocks();
  const details = `a message must have from 1 to 256 requests, and not ${count}`;
  expect(await begin(grpc, "Blocks/Pull", batchOf(count)).ended).toEqual({ code: "INVALID_ARGUMENT", details });
  expect(onBlockRequest).not.toHaveBeenCalled();
});

test("requests count towards a peer's rate of calls", async () => {
  const { grpc, onBlockRequest } = await serveBlocks();
  vi.spyOn(performance, "now").mockReturnValue(performance.now());
  onTestFinished(() => vi.restoreAllMocks());
  const { ended } = begin(grpc, "Blocks/Pull", ...Array.from({ length: 9 }, () => batchOf(MAX_BATCH)));
  expect(await ended).toEqual({ code: "RESOURCE_EXHAUSTED", details: "too many requests" });
  expect(onBlockRequest).toHaveBeenCalledTimes(7 * MAX_BATCH);
});

test("a peer may have eight calls open, and one that it has finished makes room", async () => {
  const { grpc, service, askedFor } = await serveBlocks();
  const [first] = Array.from({ length: 8 }, () => begin(grpc, "Blocks/Pull", batchOf(1)));
  await askedFor(8);
  expect((await begin(grpc, "Blocks/Pull", batchOf(1)).ended).code).toBe("RESOURCE_EXHAUSTED");
  first.call.end();
  service.refuse(1, false);
  expect([(await first.ended).code, first.answers]).toEqual(["OK", [{ requestNumber: 0 }]]);
  begin(grpc, "Blocks/Pull", batchOf(1));
  await askedFor(9);
});

test("a call whose answers stay backed up for 5 s is ended", async () => {
  const { grpc, service, askedFor } = await serveBlocks();
  const { ended, answers } = begin(grpc, "Blocks/Pull", batchOf(3));
  await askedFor(3);
  service.send(1, heldOf(0), HEADER);
  // The first answer is still unsent in this turn of the event loop.
  vi.spyOn(performance, "now").mockReturnValue(performance.now() + 5001);
  onTestFinished(() => vi.restoreAllMocks());
  service.send(2, heldOf(1), HEADER);
  expect(await ended).toEqual({ code: "RESOURCE_EXHAUSTED", details: "the caller does not read" });
  expect(answers.length).toBeLessThan(2);
});
