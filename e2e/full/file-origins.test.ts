// A distribution's source against real servers. The S3 server checks every signature.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { spooling } from "../../sidecar/files/origin/testing/spooling.ts";
import { bytesOf, digestsOf, hexOf } from "../../sidecar/files/store/testing/fixtures.ts";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { served } from "../support/generated-files.ts";
import { runFiles } from "../support/local-files.ts";
import { S3_KEYS, startS3 } from "../support/s3-server.ts";
import { scratchFolder } from "../support/scratch.ts";
import { need } from "../support/tools.ts";

function secretWith(keys) {
  const folder = scratchFolder();
  for (const [name, value] of Object.entries(keys)) writeFileSync(join(folder, name), `${value}\n`);
  return folder;
}

test("a prefix and a key come from a bucket as they are stored, and a refusal names its remedy", async (context) => {
  need(context, "versitygw");
  const server = await startS3();
  const s3 = { endpoint: new URL(server.url).origin };
  const files = { "a b+c&d%20é?#.mp4": bytesOf(1, 700_000), "deep/empty": "", "page.html": gzipSync("<p>") };
  for (const [path, body] of Object.entries({ ...files, "../films-old": "no" })) {
    const headers = path === "page.html" ? { "content-encoding": "gzip" } : {};
    const key = path.split("/").map(encodeURIComponent).join("/");
    expect((await server.request(`/films/${key}`, { method: "PUT", body, headers })).status).toBe(200);
  }
  const secretFolder = secretWith(S3_KEYS);
  const entries = [{ url: "s3://video/films/" }, { url: "s3://video/films-old", path: "old" }];
  expect(await (await spooling(entries, { s3, secretFolder })).done()).toEqual(digestsOf({ ...files, old: "no" }));

  const failureOf = async (url, secretFolder) => (await spooling([{ url }], { s3, secretFolder })).failure();
  expect(await failureOf("s3://video/gone", secretFolder)).toBe(
    'Cannot read "gone": the bucket video answered 404 NoSuchKey.',
  );
  expect(await failureOf("s3://other/", secretFolder)).toContain("answered 404 NoSuchBucket");
  expect(await failureOf("s3://video/films/")).toContain("The source has no keys and no role");
  expect(await failureOf("s3://video/films/", secretWith({ ...S3_KEYS, AWS_SECRET_ACCESS_KEY: "wrong" }))).toBe(
    "Cannot read spec.files[0]: the bucket video answered 403 SignatureDoesNotMatch. Check the keys or the role, and spec.source.s3.region.",
  );
});

test("a listing of several pages is followed to its end", async (context) => {
  need(context, "versitygw");
  const server = await startS3();
  const names = Array.from({ length: 1010 }, (_, index) => `${index}`);
  for (const name of names) writeFileSync(join(server.folder, "video", name), name);
  const options = { s3: { endpoint: new URL(server.url).origin }, secretFolder: secretWith(S3_KEYS) };
  const run = await spooling([{ url: "s3://video/" }], options);
  await expect.poll(() => run.spooler.isDone, { timeout: 200_000 }).toBe(true);
  expect(run.store.files.map(({ path }) => path)).toEqual(names.sort());
});

test("pieces are signed while the read goes on, and a stalled answer is given up and read again", async () => {
  const film = bytesOf(1, 12 * 2 ** 20);
  const origin = await Origin.start(onTestFinished);
  origin.files.set("/film", film);
  origin.intercept = (_request, response) =>
    origin.count("/film") === 1 &&
    (response.writeHead(200, { "content-length": film.length }).write(film.subarray(0, -1)), true);
  const run = await spooling([{ url: origin.url("/film") }]);
  await expect.poll(() => run.store.manifest.pieces > 0 && run.store.has(0), { timeout: 60_000 }).toBe(true);
  expect([run.store.manifest.isWhole, origin.count("/film")]).toEqual([false, 1]);
  expect(await run.done()).toEqual(digestsOf({ film }));
  expect(run.warnings).toEqual([`Cannot read "film": ${origin.host} has stalled: it sent nothing for 8 s.`]);
});

test("a source that has lost its spool fails the version if the origin has changed meanwhile", async () => {
  const [film, origin] = [bytesOf(1, 300_000), await Origin.start(onTestFinished)];
  origin.files.set("/film", film);
  const run = runFiles({ replicas: 1 }, { films: { files: [{ url: origin.url("/film") }] } });
  const [edge] = await run.edges();
  await run.distributed("films");
  const [source] = run.podsOf("films", "source");
  const [, spool] = /HALOCAST_SPOOL_FOLDER=([^\0]+)/.exec(readFileSync(`/proc/${source.pid}/environ`, "utf8"));
  origin.files.set("/film", bytesOf(2, 300_000));
  process.kill(source.pid, "SIGSTOP");
  rmSync(join(spool, ".store"), { recursive: true });
  process.kill(source.pid, "SIGKILL");
  expect((await run.reaches("films", "VersionFailed")).message).toContain("changed at the origin");
  expect(await served(edge, "films/film")).toBe(hexOf(film));
});
