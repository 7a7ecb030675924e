import { expect, onTestFinished, test } from "vitest";
import { generated, served, serveGenerated, sha256Of } from "../support/generated-files.ts";
import { runFiles } from "../support/local-files.ts";
import { scrape, sum } from "../support/metrics.ts";

const BYTES = 2_000_000;

test("a file that is read once reaches three edges, mostly from one another, and goes when its resource does", async () => {
  const origin = await serveGenerated();
  onTestFinished(origin.stop);
  const sha256 = await sha256Of(generated("film", BYTES));
  const run = runFiles({ replicas: 3, upload: "8M" });
  const edges = await run.edges();
  await run.ready();
  expect(await served(edges[0], "films/film")).toBe(404);

  const films = {
    files: [{ url: origin.urlOf("film", BYTES), sha256 }],
    source: { upload: "8M" },
    release: "Together",
  };
  run.save({ distributions: { films } });
  await run.distributed("films");
  expect(await Promise.all(edges.map((edge) => served(edge, "films/film")))).toEqual([sha256, sha256, sha256]);
  expect(origin.requests).toHaveLength(1);
  const metrics = await Promise.all(edges.map(({ http }) => scrape(http)));
  const moved = (direction) => metrics.map((one) => one.sum("halocast_transfer_bytes_total", { direction }));
  // An edge asks a second sender for its last pieces if they are late, so on a busy machine a few may come twice.
  expect(moved("received").map((bytes) => Math.floor(bytes / BYTES))).toEqual([1, 1, 1]);
  expect(sum(moved("sent"))).toBeGreaterThan(BYTES);

  run.save({ distributions: {} });
  const isGone = async ({ http }) => (await fetch(`${http}/files/films/film`, { method: "HEAD" })).status === 404;
  for (const edge of edges) await run.until("the files to go", () => isGone(edge));
  expect(run.podsOf("shops", "edge").map(({ pid }) => pid)).toEqual(edges.map(({ pid }) => pid));
});
