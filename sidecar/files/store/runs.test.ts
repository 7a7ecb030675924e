import fs from "node:fs";
import { expect, it, onTestFinished, vi } from "vitest";
import { PIECE_BYTES as PIECE } from "../../../common/model/file-limits.ts";
import { RecentPieces } from "./recent-pieces.ts";
import * as f from "./testing/fixtures.ts";
import { shop } from "./testing/shop.ts";

/** Pieces 0 to 19 are the film's, and 20 and 21 the note's. */
const files = { film: f.bytesOf("film", 19 * PIECE + 7), note: f.bytesOf("note", PIECE + 1) };
const ALL = [...Array(22).keys()];

async function transfer() {
  const at = shop();
  const [source, edge] = [await at.source("1", files), await at.open("1")];
  await f.sendPages(source, edge);
  const readAll = () => Promise.all(ALL.map((piece) => f.call(source, "read", piece)));
  return { at, source, edge, readAll };
}

/** Watches a method of all open files. */
async function spyOnFiles(root, method) {
  const probe = await fs.promises.open(root);
  await probe.close();
  const spy = vi.spyOn(Object.getPrototypeOf(probe), method);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

it("writes the pieces that come together in runs, which end with their file", async () => {
  const { at, edge, readAll } = await transfer();
  const pieces = await readAll();
  const writev = await spyOnFiles(at.root, "writev");
  await Promise.all(ALL.toReversed().map((piece) => f.call(edge, "write", piece, pieces[piece])));
  expect(writev.mock.calls.map(([parts]) => parts.length).sort((a, b) => a - b)).toEqual([2, 4, 16]);
  await f.release(edge);
  expect(at.found()).toEqual(f.digestsOf(files));
});

it("writes no byte of a wrong piece, and keeps the rest of its run", async () => {
  const { edge, readAll } = await transfer();
  const pieces = [...(await readAll()), Buffer.alloc(PIECE)];
  [pieces[3], pieces[8]] = [Buffer.alloc(PIECE, 1), pieces[8].subarray(1)];
  const results = await Promise.all(pieces.map((data, piece) => f.call(edge, "write", piece, data)));
  expect(results).toEqual(pieces.map((_, piece) => ([3, 8, 22].includes(piece) ? "invalid" : "stored")));
  expect(f.lacking(edge)).toEqual([3, 8]);
  const expected = Buffer.from(files.film)
    .fill(0, 3 * PIECE, 4 * PIECE)
    .fill(0, 8 * PIECE, 9 * PIECE);
  expect(f.hexOf(fs.readFileSync(edge.version.pieces.pathOf(0)))).toBe(f.hexOf(expected));
});

it("finishes a run of which the system takes only a part", async () => {
  const { at, edge, readAll } = await transfer();
  const pieces = await readAll();
  (await spyOnFiles(at.root, "writev")).mockImplementationOnce(function ([first], position) {
    return this.write(first, 0, 100, position);
  });
  await Promise.all(ALL.map((piece) => f.call(edge, "write", piece, pieces[piece])));
  await f.release(edge);
  expect(at.found()).toEqual(f.digestsOf(files));
});

it("gives up only the damaged pieces of a run that is read", async () => {
  const { source, readAll } = await transfer();
  const damaged = Buffer.from(files.film.subarray(0, 17 * PIECE + 5)).fill(0, 2 * PIECE, 2 * PIECE + 9);
  fs.writeFileSync(source.version.pieces.pathOf(0), damaged);
  const pieces = await readAll();
  expect(ALL.filter((piece) => !pieces[piece])).toEqual([2, 17, 18, 19]);
  expect(f.lacking(source)).toEqual([2, 17, 18, 19]);
});

it("a recent piece that was given out stays the same when its place is used again", () => {
  const recent = new RecentPieces();
  recent.add(0, Buffer.from("first"));
  const given = recent.get(0);
  for (let piece = 1; piece <= 64; piece++) recent.add(piece, Buffer.from(`${piece}`));
  recent.delete(2);
  expect([given, ...[0, 1, 2, 64].map((piece) => recent.get(piece))].map((data) => data?.toString())).toEqual([
    "first",
    undefined,
    "1",
    undefined,
    "64",
  ]);
});
