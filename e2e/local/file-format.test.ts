// format-1.tar.gz is an edge's folder in format 1. Never make it again: a new format gets a sample of its own.
// Version 1 is released. Of version 2, one file is shown and the other has not come.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import * as f from "../../sidecar/files/store/testing/fixtures.ts";
import { shop } from "../../sidecar/files/store/testing/shop.ts";
import { idOf } from "../../sidecar/files/store/version.ts";

const SAMPLE = fileURLToPath(new URL("../../sidecar/files/store/testing/format-1.tar.gz", import.meta.url));
const first = { "a/note.txt": Buffer.from("first"), empty: Buffer.alloc(0), zeros: Buffer.alloc(9 * 65536 + 1) };
const second = { "a/note.txt": Buffer.from("second"), late: Buffer.from("late") };

function unpacked() {
  const at = shop();
  execFileSync("tar", ["-xzf", SAMPLE, "-C", at.root]);
  return at;
}

it("serves a folder of format 1, and finishes its transfer", async () => {
  const at = unpacked();
  const library = at.library("files");
  expect(await f.servedBy(library)).toEqual(f.digestsOf({ ...first, "a/note.txt": second["a/note.txt"] }));
  const store = await library.open(f.nameOf("2"), f.NO_EVENTS);
  expect(await f.send(await at.source("2", second), store)).toEqual([1]);
  await f.release(store);
  expect([f.foundIn(join(at.root, "files/films")), library.warnings]).toEqual([f.digestsOf(second), []]);
});

// A source that is upgraded in the middle of a version must go on with the pages that the edges have.
it("signs the pages of format 1 byte for byte", async () => {
  const at = unpacked();
  await at.source("1", first);
  const pagesIn = (folder) => readFileSync(join(at.root, folder, ".store/films", idOf(f.nameOf("1")), "pages"));
  expect(pagesIn("source-1")).toEqual(pagesIn("files"));
});
