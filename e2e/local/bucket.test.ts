import { expect, onTestFinished, test, vi } from "vitest";
import { Block, Delivery } from "../../proto/generated/halocast/v1/block.ts";
import { expectNotShown } from "../support/absence.ts";
import { expectExact, liveChannel, SECOND } from "../support/fixtures.ts";
import { S3_KEYS, startS3 } from "../support/s3-server.ts";
import { need } from "../support/tools.ts";
import { until } from "../support/until.ts";

const REQUESTS = "halocast_bucket_requests_total";
const PREFIX = "halocast/default/test/";

/** Three edges that upload nothing, and a source that can feed only one of them. */
function bucketChannel(s3, keys = S3_KEYS) {
  for (const [name, value] of Object.entries(keys)) vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
  return liveChannel({
    source: { upload: "2.2M" },
    edge: { replicas: 3, upload: 0 },
    angels: { max: 0 },
    helpers: { max: 0 },
    store: { bucket: { url: s3.url, secretName: "keys", retention: "10s" } },
  });
}

test("edges read the store's blocks from a real S3 server, where they expire and nothing else does", async (context) => {
  need(context, "ffmpeg", "versitygw");
  const s3 = await startS3();
  const [leftover, ...others] = [
    `${PREFIX}1/000000000007.block`,
    `${PREFIX}notes.txt`,
    "halocast/default/test-2/1/000000000007.block",
  ];
  for (const key of [leftover, ...others]) await s3.request(`/${key}`, { method: "PUT", body: "x" });
  const { channel, encoder, viewers } = await bucketChannel(s3);

  await expectExact(viewers, encoder, 5);
  expect(await channel.total("edge", REQUESTS, { operation: "read", result: "success" })).toBeGreaterThan(200);
  const newest = (await s3.keys()).findLast((key) => key.startsWith(PREFIX) && key.endsWith(".block"));
  const { block } = Delivery.decode(Buffer.from(await (await s3.request(`/${newest}`)).arrayBuffer()));
  const { epoch, sequence, payload } = Block.decode(block);
  expect([newest, encoder.sent.includes(payload)]).toEqual([
    `${PREFIX}${epoch}/${String(sequence).padStart(12, "0")}.block`,
    true,
  ]);
  expect((await fetch(`${s3.url}/${newest}`)).status).toBe(403);

  await until("a block to expire", async () => !(await s3.keys()).includes(newest));
  const keys = await s3.keys();
  expect([keys.includes(leftover), others.filter((key) => keys.includes(key)), keys.length > 100]).toEqual([
    false,
    others,
    true,
  ]);
  expect(channel.status.ledger.bucketWrites).toBeGreaterThan(200);
  expect([channel.condition("BucketFailing"), await channel.total("store", REQUESTS, { result: "error" })]).toEqual([
    undefined,
    0,
  ]);
  await expectExact(viewers, encoder, 1);
});

test("when the S3 server dies no viewer loses a byte, and the status says so until it is back", async (context) => {
  need(context, "ffmpeg", "versitygw");
  const s3 = await startS3();
  const { channel, encoder, viewers } = await bucketChannel(s3);
  await viewers[0].receive(2 * SECOND);
  await s3.stop();
  await channel.until("BucketFailing", () => channel.condition("BucketFailing"));
  expect(channel.condition("BucketFailing").message).toMatch(/cannot be reached/);
  await expectExact(viewers, encoder);
  await s3.start();
  await channel.until("the condition to go", () => !channel.condition("BucketFailing"));
  await expectExact(viewers, encoder, 1);
});

test("a wrong secret key is named in the status but never shown, and the store serves by itself", async (context) => {
  need(context, "ffmpeg", "versitygw");
  const { channel, encoder, viewers } = await bucketChannel(await startS3(), {
    ...S3_KEYS,
    AWS_SECRET_ACCESS_KEY: "hunter2",
  });
  await channel.until("BucketFailing", () => channel.condition("BucketFailing"));
  expect(channel.condition("BucketFailing").message).toMatch(
    /403 SignatureDoesNotMatch.*Check spec.store.bucket and its keys/,
  );
  await expectExact(viewers, encoder);
  expectNotShown(channel, "hunter2");
});
