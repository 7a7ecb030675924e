import { appendFileSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { scratchFile, scratchFolder } from "../../e2e/support/scratch.ts";
import { IndexedSegment } from "../../proto/generated/halocast/v1/rewind.ts";
import { describeFile } from "./digest.ts";
import { Journal } from "./journal.ts";
import { SegmentFiles } from "./segment-files.ts";

const bytesOf = (name) => Buffer.alloc(8000, name);
const fileOf = (name) => describeFile(name, bytesOf(name));

async function diskAt(folder, limitBytes = 3 * 8192) {
  const faults = [];
  const disk = new SegmentFiles(
    folder,
    () => limitBytes,
    (fault) => faults.push(fault),
  );
  await disk.open();
  const write = (...names) => Promise.all(names.map((name) => disk.write(name, bytesOf(name))));
  return { disk, faults, write };
}

test("the folder stays within its size by dropping what was used least recently, also after a restart", async () => {
  const folder = scratchFolder();
  const { disk, write, faults } = await diskAt(folder);
  await write("a", "b", "c");
  expect(await disk.read(fileOf("a"))).toEqual(bytesOf("a"));
  await write("d");
  expect([readdirSync(folder), disk.bytes, faults]).toEqual([["a", "c", "d"], 3 * 8192, []]);

  const restarted = await diskAt(folder, 8192);
  await restarted.disk.keepOnly((name) => name !== "d");
  expect(readdirSync(folder)).toEqual(["c"]);
  expect(await restarted.disk.read(fileOf("c"))).toEqual(bytesOf("c"));
});

test("a damaged file is never given out, and can be written again", async () => {
  const folder = scratchFolder();
  const { disk, write, faults } = await diskAt(folder);
  await write("a");
  writeFileSync(join(folder, "a"), bytesOf("b"));
  expect([await disk.read(fileOf("a")), faults]).toEqual([undefined, ["damaged"]]);
  await write("a");
  expect(await disk.read(fileOf("a"))).toEqual(bytesOf("a"));
});

test.skipIf(!existsSync("/dev/full"))("a full disk costs only the file that did not fit", async () => {
  const folder = scratchFolder();
  const { write, faults } = await diskAt(folder);
  symlinkSync("/dev/full", join(folder, ".unfinished"));
  await write("a", "b");
  expect([readdirSync(folder), faults]).toEqual([["b"], ["full"]]);
});

test("a folder that cannot be made is reported", async () => {
  const { disk, write, faults } = await diskAt(join(scratchFile("file", ""), "below"));
  await write("a");
  expect([disk.has("a"), faults[0]]).toEqual([false, "unwritable"]);
});

async function journalAt(folder, root = "ROOT") {
  const [pages, faults] = [[], []];
  const journal = new Journal(folder, root, (fault) => faults.push(fault));
  await journal.load((page) => pages.push(page));
  return { journal, faults, pages, numbers: pages.map(({ segments }) => segments[0].segment) };
}

const entry = (segment) => ({ ...IndexedSegment.decode(new Uint8Array()), segment, beganAtMs: 200_000 * segment });

test("the index outlasts a restart, less a line that was cut short and what has expired", async () => {
  const folder = scratchFolder();
  const { journal } = await journalAt(folder);
  await journal.append([entry(1), entry(2), entry(3)], "LADDER");
  const last = join(folder, readdirSync(folder).at(-1));
  appendFileSync(last, readFileSync(last).subarray(0, 20));
  await journal.append([entry(4)], "LADDER");
  await journal.removeBefore(350_000);
  const { numbers, pages, faults } = await journalAt(folder);
  expect([numbers, pages[0].multivariant, faults]).toEqual([[2, 3, 4], "LADDER", ["damaged"]]);
  expect([(await journalAt(folder, "ANOTHER ROOT")).numbers, readdirSync(folder)]).toEqual([[], []]);
});

test("an index of format v1 can be read", async () => {
  const folder = join(scratchFolder(), "index");
  mkdirSync(folder);
  writeFileSync(
    join(folder, "fed41993-0"),
    "\n6721ae21 CkcQBRgHMQAAAAAAQJ9AQjgKBjUtNy50cxDAPhorZEExSHdqZUczX25qOUVnaHFDTm1ROVo3a2p1aGU4bjhzdUZrcU42WHdzdxIHI0VYVE0zVQ==",
  );
  const { pages } = await journalAt(folder);
  const files = [{ name: "5-7.ts", size: 8000, digest: fileOf("5-7.ts").digest }];
  expect(pages).toMatchObject([
    { multivariant: "#EXTM3U", segments: [{ epoch: 5, segment: 7, durationMs: 2000, files }] },
  ]);
});
