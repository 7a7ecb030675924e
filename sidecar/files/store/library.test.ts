import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { eventually } from "../../../e2e/support/eventually.ts";
import { PIECE_BYTES as PIECE } from "../../../common/model/file-limits.ts";
import { signRelease } from "../manifest/release.ts";
import { AngelStore } from "./angel-store.ts";
import {
  bytesOf,
  call,
  digestsOf,
  keyOf,
  lacking,
  nameOf,
  NO_EVENTS,
  release,
  send,
  sendPages,
  servedBy,
} from "./testing/fixtures.ts";
import { shop } from "./testing/shop.ts";
import { idOf } from "./version.ts";

const film = bytesOf("film", 10 * PIECE + 7);
const first = { "film.mp4": film, "a/b/exact.bin": bytesOf(1, PIECE), empty: Buffer.alloc(0) };
const second = { "film.mp4": bytesOf(2, 2 * PIECE), a: bytesOf(3, 5) };
const inStore = ({ root }, version, ...rest) => join(root, "edge/.store/films", idOf(nameOf(version)), ...rest);

/** The space that a folder takes. A file with several names counts once. */
function kibIn(folder) {
  const below = (path, stats = fs.lstatSync(path)) => [
    [stats.ino, stats.blocks / 2],
    ...(stats.isDirectory() ? fs.readdirSync(path).flatMap((name) => below(join(path, name))) : []),
  ];
  return [...new Map(below(folder)).values()].reduce((total, kib) => total + kib, 0);
}

async function expectShown(at, files) {
  expect(at.found()).toEqual(digestsOf(files));
  expect(await servedBy(at.edge)).toEqual(digestsOf(files));
}

/** Changes a byte as a failing disk would, which leaves the time of modification alone. */
function rot(path, position) {
  const { atime, mtimeMs } = fs.statSync(path);
  const fd = fs.openSync(path, "r+");
  fs.writeSync(fd, "rot", position);
  fs.closeSync(fd);
  fs.utimesSync(path, atime, (mtimeMs - 1) / 1000);
}

describe("showing files", () => {
  it("shows nothing before the release, and then the whole version in one step", async () => {
    const at = shop();
    await at.deliver("1", first);
    await expectShown(at, first);
    const store = await at.open("2");
    await send(await at.source("2", second), store);
    await at.edge.review();
    await expectShown(at, first);

    await release(store, signRelease(keyOf("2")));
    await expectShown(at, second);
    expect(fs.existsSync(inStore(at, "1"))).toBe(false);
    await at.restart();
    await expectShown(at, second);
    expect(await at.open("2")).toMatchObject({ isReleased: true, releaseProof: signRelease(keyOf("2")) });
  });

  it("goes on showing a version whose stored proof is damaged, offers that proof to no peer, and takes a new one", async () => {
    const at = shop();
    const store = await at.open("1");
    await send(await at.source("1", first), store);
    await release(store, signRelease(keyOf("1")).fill(0, 0, 8));
    await at.restart();
    await expectShown(at, first);
    const reopened = await at.open("1");
    expect(reopened).toMatchObject({ isReleased: true, releaseProof: undefined });
    await release(reopened, signRelease(keyOf("1")));
    expect(reopened.releaseProof).toEqual(signRelease(keyOf("1")));
  });

  it("takes only the version's own signature for its release", async () => {
    const store = await shop().open("1");
    const proofs = [signRelease(keyOf("1")), signRelease(keyOf("2")), Buffer.alloc(0), Buffer.alloc(30_000)];
    expect(proofs.map((proof) => store.isReleaseProof(proof))).toEqual([true, false, false, false]);
  });

  it("shows each file when it is done, beside the old ones, and goes back if the edit is undone", async () => {
    const at = shop();
    await at.deliver("1", first);
    const store = await at.open("2");
    store.setTogether(false);
    await send(await at.source("2", second), store, (piece) => piece < 2);
    await store.review();
    await expectShown(at, { ...first, "film.mp4": second["film.mp4"] });
    await at.restart();
    await at.edge.review();
    await expectShown(at, { ...first, "film.mp4": second["film.mp4"] });

    await (await at.open("1")).review();
    await expectShown(at, first);
  });

  it("lets any user read the folder, wherever it is mounted", async () => {
    const umask = process.umask(0o077);
    onTestFinished(() => void process.umask(umask));
    const at = shop();
    await at.deliver("1", first);
    expect(fs.readlinkSync(at.folder)).toMatch(/^\.store\/films\/tree\./);
    const modeOf = (path) => fs.statSync(join(at.root, "edge", path)).mode & 0o777;
    for (const folder of [".", ".store", ".store/films", "films", "films/a/b"]) expect(modeOf(folder)).toBe(0o755);
    expect(modeOf("films/film.mp4")).toBe(0o644);
  });

  it("stores no piece or page that fails verification", async () => {
    const at = shop();
    const [source, other, store] = [await at.source("1", first), await at.source("2", second), await at.open("1")];
    expect(await call(store, "writePage", 0, await call(other, "readPage", 0))).toBe("invalid");
    expect(await call(store, "writePage", 0, await call(source, "readPage", 1))).toBe("invalid");
    await sendPages(source, store);
    for (const [piece, data] of [
      [0, film.subarray(1, PIECE + 1)],
      [10, Buffer.concat([film.subarray(10 * PIECE), Buffer.of(0)])],
      [99, film.subarray(0, PIECE)],
    ])
      expect(await call(store, "write", piece, data)).toBe("invalid");
    expect(fs.existsSync(inStore(at, "1", "data"))).toBe(false);
  });

  it("deletes a distribution only when a list leaves it out, also after a restart", async () => {
    const at = shop();
    await at.deliver("1", first);
    await at.restart();
    await at.edge.keepOnly(["films"]);
    await expectShown(at, first);
    await at.edge.keepOnly([]);
    expect(fs.readdirSync(join(at.root, "edge"), { recursive: true })).toEqual([".store"]);
    expect(at.edge.usedBytes).toBe(0);
  });
});

describe("earlier versions", () => {
  it("needs neither pieces nor space for a file that is only renamed", async () => {
    const at = shop({ limitBytes: () => film.length + 2 * PIECE });
    await at.deliver("1", first);
    const [before, store] = [kibIn(join(at.root, "edge")), await at.open("2")];
    const renamed = { "new/name.mp4": film, note: Buffer.from("x") };
    expect(await send(await at.source("2", renamed), store)).toEqual([11]);
    expect(kibIn(join(at.root, "edge")) - before).toBeLessThan(64);
    await release(store);
    await expectShown(at, renamed);
  });

  it("takes only the changed and the damaged pieces of a file", async () => {
    const at = shop();
    await at.deliver("1", { film, same: first["a/b/exact.bin"] });
    rot(join(at.folder, "film"), 2 * PIECE);
    rot(join(at.folder, "same"), 0);
    const edited = { film: Buffer.from(film).fill(1, 9 * PIECE, 9 * PIECE + 1), same: first["a/b/exact.bin"] };
    expect((await at.deliver("2", edited)).sent).toEqual([2, 9, 11]);
    await expectShown(at, edited);
  });

  it("keeps the pieces of a version that never finished", async () => {
    const at = shop();
    await send(await at.source("1", { film }), await at.open("1"), (piece) => piece % 2 === 0);
    await at.restart();
    expect((await at.deliver("2", { other: film })).sent).toEqual([1, 3, 5, 7, 9]);
    await expectShown(at, { other: film });
  });

  it("names the limit that a version passes, keeps the old one, and goes on when there is room", async () => {
    let limit = 13 * PIECE;
    const at = shop({ limitBytes: () => limit });
    await at.deliver("1", first);
    const [source, store] = [await at.source("2", second), await at.open("2")];
    limit = 12 * PIECE;
    await sendPages(source, store);
    expect(store.problem).toMatch(/need at least 1 MiB.*spec\.storage\.size/);
    expect(store.manifest.isWhole).toBe(false);
    await expectShown(at, first);
    limit = Infinity;
    await store.review();
    await send(source, store);
    await release(store);
    expect(store.problem).toBeUndefined();
    await expectShown(at, second);
  });
});

describe("damage", () => {
  const shown = (at) => join(at.folder, "film");
  it.each([
    ["a byte that the disk changed", (at) => rot(shown(at), 3 * PIECE), [3]],
    ["an edit", (at) => fs.writeFileSync(shown(at), "edit", { flag: "r+" }), [0]],
    ["a file cut short", (at) => fs.truncateSync(shown(at), 9 * PIECE + 1), [9, 10]],
    ["deleted data", (at) => fs.rmSync(inStore(at, "1", "data"), { recursive: true }), [...Array(11).keys()]],
  ])("the scrub finds %s, hides the file, and shows it again when it is mended", async (_, harm, lost) => {
    const at = shop();
    const told = [];
    const { source, store } = await at.deliver("1", { film }, { onPiece: (piece) => told.push(piece) });
    harm(at);
    await at.edge.review();
    await store.review();
    expect(told.toSorted((a, b) => a - b)).toEqual(lost);
    expect([store.damage, store.problem]).toEqual([expect.stringMatching(/^"film" was damaged/), undefined]);
    await expectShown(at, {});
    expect(await send(source, store)).toEqual(lost);
    await store.review();
    await expectShown(at, { film });
    expect(store.damage).toBeUndefined();
  });

  it.each([
    ["a deleted file", (at) => fs.rmSync(shown(at))],
    ["a deleted folder", (at) => fs.rmSync(at.folder)],
    ["a replaced file", (at) => (fs.rmSync(shown(at)), fs.writeFileSync(shown(at), "other"))],
    ["bytes added to a file", (at) => fs.appendFileSync(shown(at), "more")],
  ])("mends %s with no peer", async (_, harm) => {
    const at = shop();
    await at.deliver("1", { film });
    await at.restart();
    harm(at);
    await at.edge.review();
    await expectShown(at, { film });
  });

  it("never gives a peer a damaged piece", async () => {
    const at = shop();
    await at.deliver("1", { film });
    await at.restart();
    rot(shown(at), 0);
    const store = await at.open("1");
    expect(await call(store, "read", 0)).toBeUndefined();
    expect(lacking(store)).toEqual([0]);
  });

  it("does not release a file whose data was deleted or edited before it was whole", async () => {
    const at = shop();
    const files = { film, other: second["film.mp4"] };
    const source = await at.source("1", files);
    await send(source, await at.open("1"), (piece) => piece !== 10 && piece !== 12);
    await at.restart();
    fs.rmSync(inStore(at, "1", "data/0"));
    fs.writeFileSync(inStore(at, "1", "data/1"), "edit", { flag: "r+" });
    fs.utimesSync(inStore(at, "1", "state.json"), 1, 1);
    const store = await at.open("1");
    await send(source, store);
    await send(source, store);
    await release(store);
    await expectShown(at, {});
    expect(await send(source, store)).toEqual([11]);
    await store.review();
    await expectShown(at, files);
  });

  it("fetches a damaged manifest again, and none of the pieces", async () => {
    const at = shop();
    const onLost = vi.fn();
    const { source } = await at.deliver("1", first, { onLost });
    fs.truncateSync(inStore(at, "1", "pages"), 100);
    await at.edge.review();
    await eventually(() => expect(onLost).toHaveBeenCalledOnce(), 1);
    expect(at.found()).toEqual(digestsOf(first));
    expect(await send(source, await at.open("1"))).toEqual([]);
    await expectShown(at, first);
  });

  it("leaves a folder of a later format alone, and says so", async () => {
    const at = shop();
    await at.deliver("1", first);
    await at.edge.close();
    fs.writeFileSync(inStore(at, "1", "state.json"), '{"format":2}');
    await at.restart();
    await expect(at.open("1")).rejects.toThrow(/format 2, which is too new/);
    expect(at.found()).toEqual(digestsOf(first));
  });
});

it("an angel verifies pieces, and keeps only the latest", async () => {
  const at = shop();
  const dropped = [];
  const events = { ...NO_EVENTS, onPiece: (piece) => dropped.push(piece) };
  const angel = await AngelStore.open(join(at.root, "angel"), nameOf("1"), events, 2 * PIECE);
  await send(await at.source("1", { film }), angel, (piece) => piece < 4);
  expect(await call(angel, "write", 5, film.subarray(0, PIECE))).toBe("invalid");
  expect([dropped, await call(angel, "read", 0)]).toEqual([[0, 1], undefined]);
  expect(film.subarray(3 * PIECE, 4 * PIECE).equals(await call(angel, "read", 3))).toBe(true);
  await angel.close();
});
