import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { generated, served, serveGenerated, sha256Of } from "../support/generated-files.ts";
import { runFiles } from "../support/local-files.ts";
import { scratchFolder } from "../support/scratch.ts";

const BYTES = 2_000_000;

test("with the spool and the origin gone, a late edge gets the files, and one that loses them is not called ready", async () => {
  const origin = await serveGenerated();
  onTestFinished(origin.stop);
  const sha256 = await sha256Of(generated("film", BYTES));
  const temporary = scratchFolder();
  const films = { files: [{ url: origin.urlOf("film", BYTES) }], release: "Together" };
  const run = runFiles({ replicas: 2, upload: "2M" }, { films }, { env: { TMPDIR: temporary } });
  const folderOf = ({ name }) =>
    readdirSync(temporary)
      .map((one) => join(temporary, one, name))
      .find((path) => existsSync(path));
  const areExact = async () =>
    (await Promise.all((await run.edges()).map((edge) => served(edge, "films/film")))).every((got) => got === sha256);
  const [edge] = await run.edges();
  await run.distributed("films");

  origin.stop();
  const [source] = run.podsOf("films", "source");
  process.kill(source.pid, "SIGKILL");
  rmSync(folderOf(source), { recursive: true });
  await run.successorOf(source);
  run.save({ pool: { ...run.pool, replicas: 3 } });
  await run.until("the late edge's files", areExact);
  await run.until("three edges", () => run.statusOf("films").releasedEdges === 3);
  await run.distributed("films");

  const store = join(folderOf(edge), "files/.store/films");
  for (const path of readdirSync(store, { recursive: true }))
    if (/\/data\/|\/film$/.test(path)) rmSync(join(store, path), { recursive: true, force: true });
  await run.until("the loss in the status", () => run.statusOf("films").completeEdges === 2);
  expect(run.conditionOf("films").status).toBe("False");
  await run.distributed("films");
  await run.until("the mended file", areExact);
}, 240_000);

test("an edit back to files that have changed at the origin is not called ready while edges show the earlier bytes", async () => {
  const films = { files: [{ url: "file:films/" }] };
  const run = runFiles({ replicas: 2 }, { films }, { secrets: { films: { "a.txt": "spring" } } });
  await run.distributed("films");
  run.save({ distributions: { films: { files: [{ url: "file:films/a.txt", sha256: "0".repeat(64) }] } } });
  await run.reaches("films", "VersionFailed");
  run.secret("films", { "a.txt": "summer" });
  run.save({ distributions: { films } });
  expect((await run.reaches("films", "EdgesBlocked")).message).toContain("spec.revision");

  run.save({ distributions: { films: { ...films, revision: "2" } } });
  await run.distributed("films", 4);
  for (const edge of await run.edges()) expect(await served(edge, "films/a.txt")).toBe(await sha256Of(["summer"]));
}, 240_000);
