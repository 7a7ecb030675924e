import { expect, test } from "vitest";
import { runFiles } from "../support/local-files.ts";

test("a distribution waits for its pool, and its versions come and go while the pool's pods run on", async () => {
  const films = { files: [{ url: "file:films/" }], release: "Together" };
  const run = runFiles(undefined, { films }, { secrets: { films: { "a.txt": "spring", "b.txt": "menu" } } });
  await run.reaches("films", "PoolMissing");
  expect(run.pods.size).toBe(0);

  run.save({ pool: { replicas: 2 } });
  const edges = await run.edges();
  const read = async ({ http }) => {
    const response = await fetch(`${http}/files/films/a.txt`);
    const text = await response.text();
    return response.ok ? text : response.status;
  };
  const shown = () => Promise.all(edges.map(read));
  await run.distributed("films");
  expect(await shown()).toEqual(["spring", "spring"]);
  expect(run.statusOf("films")).toMatchObject({ bytes: 10, progress: 100, edges: 2, releasedEdges: 2, angels: 0 });
  const [own, source] = [run.podsOf("shops"), run.podsOf("films")];

  run.save({ distributions: { films: { ...films, deadline: "2099-01-01T00:00:00Z" } } });
  await run.reaches("films", "DeadlineMet", "OnSchedule");
  expect(run.podsOf("films")).toEqual(source);

  run.secret("films", { "a.txt": "summer" });
  run.save({ distributions: { films: { ...films, files: [{ url: "file:films/a.txt", sha256: "0".repeat(64) }] } } });
  expect((await run.reaches("films", "VersionFailed", "Stalled")).message).toMatch(/a\.txt.*(sha256|SHA-256)/);
  expect(await shown()).toEqual(["spring", "spring"]);

  run.save({ distributions: { films: { ...films, revision: "2" } } });
  await run.distributed("films", 4);
  expect(await shown()).toEqual(["summer", "summer"]);

  run.save({ distributions: {} });
  // The removal cuts a download that is under way, so this asks for no body.
  for (const { http } of edges)
    await run.until(
      "the file to go",
      async () => (await fetch(`${http}/files/films/a.txt`, { method: "HEAD" })).status === 404,
    );
  expect(run.podsOf("films")).toEqual([]);
  expect(run.podsOf("shops")).toEqual(own);
});
