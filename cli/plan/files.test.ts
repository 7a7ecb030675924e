import { mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { stringify } from "yaml";
import { scratchFile } from "../../e2e/support/scratch.ts";
import { sizes } from "../options.ts";
import { plan } from "../plan.ts";
import { simulate } from "../simulate.ts";

const START = Date.parse("2030-01-01T00:00:00Z");
const document = (kind, name, spec) =>
  stringify({ apiVersion: "halocast.io/v1alpha1", kind, metadata: { name }, spec });

function manifest(spec, { pool, more = [] } = {}) {
  const films = { pool: "shops", files: [{ url: "http://127.0.0.1:1/a.mp4" }], source: { upload: "31.2M" }, ...spec };
  const shops = document("EdgePool", "shops", { replicas: 12, upload: "3M", ...pool });
  return scratchFile("films.yaml", [shops, document("FileDistribution", "films", films), ...more].join("---\n"));
}

async function printed(run) {
  const [log, error] = ["log", "error"].map((name) => vi.spyOn(console, name).mockImplementation(() => undefined));
  try {
    const code = await run();
    const [out, errors] = [log, error].map((spy) => spy.mock.calls.map(([line]) => line));
    return { code, out, error: errors.join("\n") };
  } finally {
    vi.restoreAllMocks();
  }
}

async function planOf(file, options = { size: sizes("700M") }) {
  const { code, out, error } = await printed(() => plan({ file, start: START, json: true, ...options }));
  return { code, error, ...JSON.parse(out.at(-1) ?? "{}") };
}

test("plan gives the time, the angels and the cost of a deadline", async () => {
  const file = manifest({ deadline: "2030-01-01T00:11:40Z" });
  const planned = await planOf(file);
  expect(planned).toMatchObject({ code: 0, angels: 2, meetsDeadline: true, bound: { seconds: 1000, term: "Upload" } });
  expect(planned.angelBytes / (0.3 * 12 * 700e6 * (12 / 11))).toBeCloseTo(1.07, 1);
  expect(planned.costs).toMatchObject({ total: expect.closeTo(0.515, 2), withoutPeers: 0.756 });
  const { out } = await printed(() => plan({ file, start: START, size: sizes("films=700MB") }));
  expect(out[0]).toMatch(/^films: a plan for 700 MB to 12 edges[^]*11 min 32 s[^]*is met[^]*2 angels/);
});

test("plan exits with 2 for an impossible deadline, and for files that do not fit", async () => {
  expect(await planOf(manifest({ deadline: "2030-01-01T00:02:00Z", angels: { max: 40 } }))).toMatchObject({
    code: 2,
    binds: "Source",
    warnings: [expect.stringContaining("The earliest time possible is 2030-01-01T00:03:01Z")],
  });
  expect(await planOf(manifest({}, { pool: { storage: { size: "500M" } } }))).toMatchObject({
    code: 2,
    warnings: [expect.stringContaining("spec.storage.size")],
  });
});

test("plan leaves a transfer only the upload that the pool's channels do not use", async () => {
  const channel = { source: { url: "sample:", bitrate: "2M" }, edge: { pool: "shops", delivery: "Always" } };
  const { edgeUploadBps } = await planOf(manifest({}, { more: [document("StreamChannel", "tv", channel)] }));
  expect(edgeUploadBps / 1e6).toBeCloseTo(1.2, 0);
});

test("sites behind symmetric NATs get every copy from the cloud", async () => {
  const secondsWith = async (sites) => (await planOf(manifest({}), { size: sizes("700M"), sites })).bound.seconds;
  expect([await secondsWith({ symmetric: 12 }), await secondsWith({ cone: 12 })]).toEqual([2153.8, 1000]);
});

test("the cloud's bytes for sites behind symmetric NATs are a copy for each", async () => {
  const { egressBytes } = await planOf(manifest({}), { size: sizes("700M"), sites: { symmetric: 12 } });
  expect(egressBytes).toBe(12 * 700e6);
});

test("plan finds the size of files beside the manifest", async () => {
  const file = manifest({ files: [{ url: "file:plan-films/" }] });
  const folder = join(dirname(file), "plan-films");
  mkdirSync(join(folder, "more"), { recursive: true });
  writeFileSync(join(folder, "a"), Buffer.alloc(3000));
  writeFileSync(join(folder, "more/b"), Buffer.alloc(500));
  expect(await planOf(file, {})).toMatchObject({ code: 0, bytes: 3500 });
});

test("plan asks an origin only when it is told to, and then only for headers", async () => {
  const requests = [];
  const server = createServer(({ method, url }, response) => {
    requests.push(method);
    response.writeHead(url === "/down" ? 503 : 200, { "content-length": 5e9 }).end();
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void server.close());
  const fileAt = (path) => manifest({ files: [{ url: `http://127.0.0.1:${server.address().port}/${path}` }] });
  expect(await planOf(fileAt("a"), {})).toMatchObject({ code: 1, error: expect.stringContaining("--ask-origin") });
  expect(requests).toEqual([]);
  expect([(await planOf(fileAt("a"), { askOrigin: true })).bytes, requests]).toEqual([5e9, ["HEAD"]]);
  expect((await planOf(fileAt("down"), { askOrigin: true })).error).toMatch(/spec.files: .*503.*Give --size/);
});

test("a size that is no size, or names no distribution, is refused", async () => {
  for (const text of ["", "0", "-1G", "20 films", "a=1G,a=2G", "1e99"])
    expect(() => sizes(text)).toThrow("Write a size");
  await expect(planOf(manifest({}), { size: sizes("flims=1G") })).rejects.toThrow("no distribution of the file");
});

test("simulate runs a scenario with files, and exits with 2 if they are late", async () => {
  const run = (fields) => {
    const scenario = { kind: "FileScenario", size: "1M", edges: [{ count: 3 }], ...fields };
    return printed(() => simulate({ file: scratchFile("scenario.yaml", stringify(scenario)) }));
  };
  expect(await run({})).toMatchObject({
    code: 0,
    out: [expect.stringMatching(/1 MB to 3 edges[^]*every edge had the files/)],
  });
  const distribution = { deadline: "2030-01-01T00:00:02Z", source: { upload: "2M" } };
  expect(await run({ distribution })).toMatchObject({ code: 2, out: [expect.stringContaining("The source binds")] });
  expect((await run({ size: "200G", edges: [{ count: 100 }] })).code).toBe(1);
});
