import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../../e2e/support/eventually.ts";
import { scratchFolder } from "../../../e2e/support/scratch.ts";
import { FileLibrary } from "../../files/store/library.ts";
import { TestPool } from "../testing/test-pool.ts";

test("a registrar's stored list deletes no files until the operator has confirmed it", async () => {
  const filesFolder = scratchFolder();
  const films = join(filesFolder, ".store/films");
  mkdirSync(films, { recursive: true });
  const keepOnly = vi.spyOn(FileLibrary.prototype, "keepOnly");
  onTestFinished(() => keepOnly.mockRestore());
  const pool = await TestPool.start({ distributions: { items: [] } });
  const edge = await pool.addEdge("leeds", { filesFolder });
  await eventually(() => expect(edge.running.ready).toBe(true));
  expect(keepOnly).not.toHaveBeenCalled();

  await pool.steer();
  await eventually(() => expect(existsSync(films)).toBe(false));
});
