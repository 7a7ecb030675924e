import { readFileSync, rmSync } from "node:fs";
import { expect, it, vi } from "vitest";
import { PIECE_BYTES as PIECE } from "../../../common/model/file-limits.ts";
import { SpoolWriter, VersionError } from "./spool-writer.ts";
import * as f from "./testing/fixtures.ts";
import { shop } from "./testing/shop.ts";

const film = f.bytesOf("film", 20 * PIECE + 7);
const files = { note: Buffer.from("hello"), film };

async function writerAt(at, name) {
  const store = await at.library(name).open(f.nameOf("1"), f.NO_EVENTS);
  return { store, writer: new SpoolWriter(store, f.keyOf("1")) };
}

async function* breaking(bytes) {
  yield* f.chunksOf(bytes);
  throw new Error("reset");
}

it("offers pieces before the read has ended, and signs the same pages after a retry", async () => {
  const at = shop();
  const { store, writer } = await writerAt(at, "retried");
  await writer.add("note", () => f.chunksOf(files.note));
  await expect(writer.add("film", () => breaking(film.subarray(0, 16 * PIECE)))).rejects.toThrow("reset");
  expect([store.manifest.pieces, f.lacking(store)]).toEqual([14, []]);
  await writer.add("film", () => f.chunksOf(film, 200_001), { sha256: f.hexOf(film).toUpperCase() });
  await writer.finish();
  expect(store.version.manifest.lastDigest).toBe((await at.source("1", files)).version.manifest.lastDigest);
  for (let piece = 0; piece < 22; piece++) expect(await f.call(store, "read", piece)).toBeDefined();
});

it("writes a run again that the disk has refused, before it signs the page", async () => {
  const { store, writer } = await writerAt(shop(), "source");
  vi.spyOn(store, "writeAhead").mockRejectedValueOnce(new Error("full"));
  await expect(writer.add("film", () => f.chunksOf(film))).rejects.toThrow("full");
  expect(store.manifest.pages).toBe(0);
  await writer.add("film", () => f.chunksOf(film));
  await writer.finish();
  expect(f.hexOf(readFileSync(store.version.pieces.pathOf(0)))).toBe(f.hexOf(film));
});

it("after a restart, reads only the files that the spool lacks", async () => {
  const at = shop();
  const library = at.library("source");
  rmSync((await f.spool(library, "1", files)).version.pieces.pathOf(0));
  await library.close();
  const { store, writer } = await writerAt(at, "source");
  const read = [];
  for (const [path, bytes] of Object.entries(files)) await writer.add(path, () => (read.push(path), f.chunksOf(bytes)));
  await writer.finish();
  expect([read, f.lacking(store)]).toEqual([["note"], []]);
});

it.each([
  ["other bytes", Buffer.from(film).fill(0, 100, 200)],
  ["fewer bytes", film.subarray(0, 3 * PIECE)],
  ["more bytes", Buffer.concat([film, film])],
])("refuses a file that has %s than the pages from the edges say", async (_, changed) => {
  const at = shop();
  const { store, writer } = await writerAt(at, "restarted");
  await f.sendPages(await at.source("1", { film }), store);
  const error = await writer.add("film", () => f.chunksOf(changed)).catch((thrown) => thrown);
  expect([error instanceof VersionError, error.message]).toEqual([true, expect.stringContaining("changed")]);
});

it("a wrong sha256 releases nothing, not even the files before it", async () => {
  const at = shop();
  const { store: source, writer } = await writerAt(at, "source");
  await writer.add("note", () => f.chunksOf(files.note));
  const error = await writer.add("film", () => f.chunksOf(film), { sha256: "0".repeat(64) }).catch((thrown) => thrown);
  await writer.fail(error.message);
  const edge = await at.open("1");
  edge.setTogether(false);
  await f.send(source, edge);
  await f.release(edge);
  expect(edge.has(0)).toBe(true);
  expect(edge.failure).toContain(`"film" has the SHA-256 ${f.hexOf(film)}`);
  expect([edge.manifest.hasFailed, at.found(), await f.servedBy(at.edge)]).toEqual([true, {}, {}]);
});

it("an edge does not mix the pages of two manifests of one version", async () => {
  const at = shop();
  const other = await f.spool(at.library("other"), "1", { film: f.bytesOf("other", film.length) });
  const edge = await at.open("1");
  await f.call(edge, "writePage", 0, await f.call(other, "readPage", 0));
  await expect(f.sendPages(await at.source("1", { film }), edge)).rejects.toThrow(/failed: .*two different manifests/);
});

it("refuses a bad path before it reads the file", async () => {
  const { writer } = await writerAt(shop(), "source");
  await expect(writer.add("../x", () => expect.unreachable())).rejects.toThrow(VersionError);
});
