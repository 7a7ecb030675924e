import { expect, test } from "vitest";
import { MAX_POOL_CHANNELS } from "../../common/model/pool.ts";
import { parseManifest, parseResources, poolWarnings } from "./manifest.ts";
import { formatProblem } from "./yaml-file.ts";

const document = (kind, name, spec) =>
  `{ apiVersion: halocast.io/v1alpha1, kind: ${kind}, metadata: { name: ${name} }, spec: ${spec} }`;
const pool = (spec = "{}") => document("EdgePool", "shops", spec);
const channel = (name, edge = "pool: shops") =>
  document("StreamChannel", name, `{ source: { url: "sample:" }, edge: { ${edge} } }`);
const file = (...documents) => Buffer.from(documents.join("\n---\n"));
const lines = (problems) => problems.map((problem) => formatProblem("f", problem));

test("a file's channels are read as they run in its pool", () => {
  const { documents } = parseManifest(file(channel("news"), pool("{ replicas: 6, upload: 5M }"), channel("own", "")));
  expect(documents.map(({ value: { spec } }) => [spec.edge.replicas, spec.edge.upload])).toEqual([
    [6, "5M"],
    [undefined, "3M"],
  ]);
});

test.each([
  [[pool("{ uplod: 3M }")], "f:1  spec.uplod: is not a field. Did you mean upload?"],
  [[document("Edgepool", "shops", "{}")], 'f:1  kind: "Edgepool" is not supported. Write EdgePool.'],
  [[pool("{ storage: { size: 3 } }")], "f:1  spec.storage.size: must be a size"],
  [
    [pool("{ tls: { secretName: a }, service: { port: 8443 } }")],
    "f:1  spec.service: gives HTTP and HTTPS the same port",
  ],
  [[pool(), channel("shops")], "f:3  metadata.name: is the name of a pool too"],
])("%j is refused at its line", (documents, problem) => {
  expect(lines(parseResources(file(...documents)).problems)).toEqual([expect.stringContaining(problem)]);
});

test("a pool takes channels up to its limit, and the next is refused", () => {
  const channels = Array.from({ length: MAX_POOL_CHANNELS }, (_, index) => channel(`c${index}`));
  expect(parseResources(file(pool(), ...channels)).documents).toHaveLength(MAX_POOL_CHANNELS + 1);
  expect(lines(parseResources(file(pool(), ...channels, channel("more"))).problems)).toEqual([
    expect.stringContaining("spec.edge.pool: names a pool that has 100 channels already"),
  ]);
});

test("fields that the pool decides, a misspelt pool and a bitrate over the pool's limit are warned of", () => {
  const warnings = (...documents) => lines(poolWarnings(parseResources(file(...documents)).documents));
  expect(warnings(channel("news"))).toEqual([]);
  expect(
    warnings(pool("{ maxBitrate: 1M }"), channel("a", "pool: shops, replicas: 2"), channel("b", "pool: shop")),
  ).toEqual([
    "f:3  spec.edge.replicas: has no effect in a pool. Set spec.replicas of the EdgePool shops.",
    expect.stringContaining("f:3  spec.source.bitrate: is over spec.maxBitrate"),
    expect.stringContaining("f:5  spec.edge.pool: names no pool of this file"),
  ]);
});

test("a slate needs a pool and a sound path, and one that no distribution brings is warned of", () => {
  const withSlate = (slate, edge = "pool: shops") =>
    document(
      "StreamChannel",
      "news",
      `{ source: { url: "sample:" }, edge: { ${edge} }, playout: { slate: ${slate} } }`,
    );
  const films = document("FileDistribution", "films", '{ pool: shops, files: [{ url: "file:slate.mp4" }] }');
  const said = (...given) => {
    const { documents, problems } = parseResources(file(pool(), films, withSlate(...given)));
    return lines([...problems, ...poolWarnings(documents)]).join();
  };
  expect(said("{ distribution: films, path: slate.mp4 }")).toBe("");
  expect(said("{ distribution: films, path: slate.mp4 }", "")).toContain("spec.playout.slate: needs a pool");
  expect(said("{ distribution: films, path: ../x }")).toContain("would leave the distribution's folder");
  expect(said("{ distribution: flims, path: slate.mp4 }")).toContain("names no distribution of this file");
  expect(said("{ distribution: films, path: other.mp4 }")).toContain("is no file of the distribution films");
});
