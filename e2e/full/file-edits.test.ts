import { expect, onTestFinished, test } from "vitest";
import { generated, served, serveGenerated, sha256Of } from "../support/generated-files.ts";
import { runFiles } from "../support/local-files.ts";

const BYTES = 3_000_000;
const sumOf = (name) => sha256Of(generated(name, BYTES));
const shownBy = (run, path) => Promise.all(run.podsOf("shops", "edge").map((edge) => served(edge, path)));

test("edits in mid-transfer, an edit back and a new resource of the same name each end with their own files", async () => {
  const origin = await serveGenerated();
  onTestFinished(origin.stop);
  const films = (name) => ({ files: [{ url: origin.urlOf(name, BYTES), path: "film" }], source: { upload: "4M" } });
  const empty = { files: [{ url: origin.urlOf("nothing", 0) }], release: "Together" };
  const pool = { replicas: 2, upload: "4M", security: { certificateLifetime: "20s" } };
  const run = runFiles(pool, { films: films("a"), empty });
  const shows = async (name) => expect(await shownBy(run, "films/film")).toEqual(Array(2).fill(await sumOf(name)));
  await run.edges();
  await run.distributed("empty");
  expect(await shownBy(run, "empty/nothing")).toEqual(Array(2).fill(await sha256Of([])));

  await run.until("some progress", () => run.statusOf("films").progress > 0);
  run.save({ distributions: { films: films("b"), empty } });
  await run.until("the first edit", () => run.statusOf("films").observedGeneration === 2);
  run.save({ distributions: { films: films("c"), empty } });
  await run.distributed("films", 3);
  await shows("c");

  run.save({ distributions: { films: films("a"), empty } });
  await run.distributed("films", 4);
  await shows("a");

  run.save({ distributions: { empty } });
  await run.until("the source to go", () => run.podsOf("films").length === 0);
  run.save({ distributions: { films: films("b"), empty } });
  await run.until("the new resource", () => run.statusOf("films")?.observedGeneration !== 4);
  await run.distributed("films");
  await shows("b");
}, 240_000);
