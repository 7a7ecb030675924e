import { describe, expect, test } from "vitest";
import { now } from "../../common/process/alarm.ts";
import { CredentialCache } from "./credentials/cache.ts";
import { BucketReader } from "./reader.ts";
import { S3 } from "./s3.ts";
import { BucketWriter } from "./writer.ts";
import { awsError, mockS3, SLOW_DOWN } from "./testing/mock-aws.ts";

const PREFIX = "halocast/live/tv/";
const NEVER = new AbortController().signal;
const KEYS = { accessKeyId: "KEY", secretAccessKey: "secret" };

const blockAt = (sequence) => ({
  epoch: 7,
  sequence,
  encoded: Buffer.from(`block ${sequence}`),
  signature: Buffer.from("s"),
});
const range = (length) => Array.from({ length }, (_, index) => index);
const count = (s3, operation) => s3.requests.filter((one) => one.operation === operation).length;

function writerOn({ url }, { load = async () => KEYS, shards, clock } = {}) {
  const credentials = new CredentialCache({ name: "a test", load }, () => undefined, clock);
  const options = { prefix: PREFIX, shards, retentionMs: () => 60_000, onRequest: () => undefined };
  const bucketWriter = new BucketWriter(new S3({ url, region: "us-east-1", credentials }), options);
  const write = (sequence, limitMs = 60_000) => {
    const block = blockAt(sequence);
    bucketWriter.put(block, now() + limitMs);
    return bucketWriter.locate(block);
  };
  return { bucketWriter, write };
}

/** Makes the first request of each operation fail. */
function failOnce(s3, fault) {
  s3.fault = ({ operation }) => count(s3, operation) === 1 && fault;
}

describe("a fault of the bucket", () => {
  test.for([
    ["a 500", awsError(500, "InternalError")],
    ["a 502 from a proxy", [502, "<html>"]],
    ["a reset", "reset"],
  ])("%s costs no write, read, listing or deletion, and raises no problem", async ([, fault]) => {
    const s3 = await mockS3();
    failOnce(s3, fault);
    const { bucketWriter, write } = writerOn(s3);
    const locations = [];
    for (const sequence of range(20)) locations.push(await write(sequence));
    expect(s3.objects.size).toBe(20);
    const outcomes = [];
    const read = await new BucketReader((failure) => outcomes.push(!failure)).follow(
      { location: locations[0] },
      60_000,
    );
    expect([read.block.toString(), outcomes]).toEqual(["block 0", [false, true]]);
    await bucketWriter.deleteOlderThan(-5000, NEVER);
    expect([s3.objects.size, bucketWriter.takeNews()]).toEqual([0, { writes: 21, problem: "" }]);
  });

  test("a write that is given up does not keep the next from being tried, but an outage does", async () => {
    const s3 = await mockS3();
    const { write } = writerOn(s3);
    failOnce(s3, SLOW_DOWN);
    expect([await write(0, 0), await write(1)]).toEqual([undefined, expect.stringContaining("/7/000000000001.block?")]);
    s3.fault = () => SLOW_DOWN;
    for (const sequence of range(16)) await write(sequence, 0);
    expect([count(s3, "write"), write(99)]).toEqual([18, undefined]);
  });

  test.for([
    [SLOW_DOWN, /503 SlowDown .* throttling/],
    [awsError(500, "InternalError"), /500 InternalError .* service is failing/],
    ["reset", /cannot be reached \(ECONNRESET\).* network/],
    [awsError(404, "NoSuchBucket"), /404 NoSuchBucket .* url and the region/],
    [awsError(403, "AccessDenied"), /403 AccessDenied .* keys or role/],
  ])("the problem names the cause, and the keys only if they are refused: %#", async ([fault, message]) => {
    const s3 = await mockS3();
    s3.fault = () => fault;
    const { bucketWriter, write } = writerOn(s3);
    await write(0, 0);
    const { problem } = bucketWriter.takeNews();
    expect([problem, problem.includes("keys")]).toEqual([expect.stringMatching(message), fault[0] === 403]);
  });

  test("a read ends at its limit, and refuses an object that is too large", async () => {
    const s3 = await mockS3();
    const follow = (limitMs) => new BucketReader(() => undefined).follow({ location: `${s3.url}/a` }, limitMs);
    s3.fault = () => [200, Buffer.alloc(256 * 1024 + 1)];
    await expect(follow(60_000)).rejects.toThrow("over the limit of 256 KiB");
    s3.fault = () => "hang";
    await expect(follow(20)).rejects.toThrow(/did not answer in \d\d? ms/);
  });

  test("a store whose clock is wrong signs by the bucket's", async () => {
    const s3 = await mockS3();
    failOnce(s3, awsError(403, "RequestTimeTooSkewed", { date: "Thu, 01 Jan 2099 00:00:00 GMT" }));
    expect(await writerOn(s3).write(0)).toContain("X-Amz-Date=20990101T");
    expect(s3.requests.map(({ signedAt }) => signedAt.startsWith("2099"))).toEqual([false, true]);
  });
});

describe("credentials", () => {
  test("keys that are refused are replaced at once, and the block is still written", async () => {
    const s3 = await mockS3();
    let [accessKeyId, nowMs] = ["OLD", 0];
    const { bucketWriter, write } = writerOn(s3, { load: async () => ({ ...KEYS, accessKeyId }), clock: () => nowMs });
    s3.fault = ({ keyId }) => keyId !== accessKeyId && awsError(403, "InvalidAccessKeyId");
    await write(0);
    [accessKeyId, nowMs] = ["NEW", 1000];
    expect(await Promise.all([write(1), write(2)])).toEqual(Array(2).fill(expect.stringContaining("Credential=NEW")));
    expect(bucketWriter.takeNews()).toEqual({ writes: 3, problem: "" });
  });

  test("no location is handed out that would stop working before its block's deadline", async () => {
    const load = async () => ({ ...KEYS, sessionToken: "token", expiresAtMs: now() + 600_000 });
    const { write } = writerOn(await mockS3(), { load });
    expect([await write(0, 60_000), await write(1, 600_000)]).toEqual([
      expect.stringContaining("X-Amz-Security-Token=token"),
      undefined,
    ]);
  });
});

describe("shards", () => {
  test("blocks are spread evenly, and without shards keep their plain keys", async () => {
    const s3 = await mockS3();
    await writerOn(s3).write(5);
    await Promise.all(range(128).map((sequence) => writerOn(s3, { shards: 64 }).write(sequence)));
    const [plain, ...sharded] = s3.objects.keys();
    expect(plain).toBe(`${PREFIX}7/000000000005.block`);
    expect(sharded).toContain(`${PREFIX}01/7/000000000065.block`);
    expect([sharded.length, new Set(sharded.map((key) => key.split("/")[3])).size]).toEqual([128, 64]);
  });

  test("a sweep deletes the old blocks of every layout and nothing else, and does not list all that it keeps", async () => {
    const s3 = await mockS3({ pageSize: 10 });
    const blocks = (folder, from, to) =>
      range(to)
        .slice(from)
        .map((n) => `${PREFIX}${folder}/${String(n).padStart(12, "0")}.block`);
    const folders = ["00/7", "01/7", "63/7", "7"];
    const old = [...folders.flatMap((folder) => blocks(folder, 0, 15)), ...blocks("6", 0, 3), ...blocks("17/6", 0, 3)];
    const foreign = [
      `${PREFIX}00/7/notes.txt`,
      `${PREFIX}a/7/000000000001.block`,
      "halocast/live/tv2/7/000000000001.block",
    ];
    const young = folders.flatMap((folder) => blocks(folder, 15, 500));
    for (const key of [...old, ...foreign]) s3.objects.set(key, { atMs: 0 });
    for (const key of young) s3.objects.set(key, { atMs: Date.now() });
    await writerOn(s3).bucketWriter.deleteOlderThan(600_000, NEVER);
    expect([...s3.objects.keys()]).toEqual([...foreign, ...young]);
    expect(count(s3, "list")).toBeLessThan(15);
  });

  test("two stores may delete the same block", async () => {
    const s3 = await mockS3();
    const { bucketWriter, write } = writerOn(s3);
    await write(0);
    s3.fault = ({ operation }) => operation === "delete" && awsError(404, "NoSuchKey");
    await bucketWriter.deleteOlderThan(-5000, NEVER);
    expect([count(s3, "delete"), bucketWriter.takeNews().problem]).toEqual([1, ""]);
  });
});
