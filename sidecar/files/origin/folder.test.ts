import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { scratchFolder } from "../../../e2e/support/scratch.ts";
import { bytesOf, digestsOf } from "../store/testing/fixtures.ts";
import { spooling } from "./testing/spooling.ts";

function listenAt(path) {
  const server = createServer().listen(path);
  onTestFinished(() => void server.close());
}

function folderWith(files) {
  const folder = join(scratchFolder(), "films");
  mkdirSync(folder);
  for (const [path, bytes] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), bytes);
  }
  return folder;
}

test("a folder's files come in the order of their names, with the links that stay inside it", async () => {
  const folder = folderWith({ "b/é #1%.mp4": "one", empty: "", "..2027_01_02_07_00_00.1/key": "mounted" });
  symlinkSync("..2027_01_02_07_00_00.1", join(folder, "..data"));
  symlinkSync("..data/key", join(folder, "a"));
  const run = await spooling([{ url: `file:${folder}/`, path: "in" }, { url: `file:${folder}/b/é #1%.mp4` }]);
  const expected = { "in/a": "mounted", "in/b/é #1%.mp4": "one", "in/empty": "", "é #1%.mp4": "one" };
  expect(await run.done()).toEqual(digestsOf(expected));
  expect(run.store.files.map(({ path }) => path)).toEqual(Object.keys(expected));
});

test.each([
  [
    "a link that leaves it",
    (at) => writeFileSync(at("../own"), "") + symlinkSync("../own", at("x")),
    '"x" is a link that leaves',
  ],
  ["a link to nothing", (at) => symlinkSync("gone", at("x")), '"x" does not exist, or is a link to nothing'],
  ["a link to itself", (at) => symlinkSync(".", at("x")), '"x" is a link to a folder that holds it'],
  ["a socket", (at) => listenAt(at("x")), '"x" is a pipe, a socket or a device'],
  ["a line break in a name", (at) => writeFileSync(at("a\nb"), ""), '"a\\nb" holds a control character'],
  ["a name in Latin-1", (at) => writeFileSync(Buffer.from(at("\xe9"), "latin1"), ""), "is not UTF-8"],
  ["nothing", () => undefined, "there is no file below it"],
])("a folder with %s is refused before anything is read", async (_name, prepare, cause) => {
  const folder = folderWith({});
  prepare((name) => join(folder, name));
  const run = await spooling([{ url: `file:${folder}/` }]);
  expect(await run.failure()).toContain(cause);
  expect([run.spooler.readBytes, run.store.failure]).toEqual([0, undefined]);
});

test("a file that is rewritten while it is read fails the version, and releases nothing", async () => {
  const folder = folderWith({ film: bytesOf(1, 600_000) });
  const run = await spooling([{ url: `file:${folder}/` }]);
  const write = run.store.writeAhead.bind(run.store);
  vi.spyOn(run.store, "writeAhead").mockImplementationOnce((...piece) => {
    writeFileSync(join(folder, "film"), bytesOf(2, 600_000));
    return write(...piece);
  });
  expect(await run.signedFailure()).toContain('"film" changed at its origin while it was read');
  expect(await run.released()).toEqual({});
});
