import { expect, it } from "vitest";
import { RewindFolders } from "./rewind-folders.ts";

it.each([
  [{ rewindSize: 100, filesSize: 100 }, 0, 50],
  [{ rewindSize: 100, filesSize: 100 }, 60, 20],
  [{ rewindSize: 100, filesSize: 100 }, 120, 0],
  [{ rewindSize: 100, filesSize: 1000 }, 900, 50],
  [{ rewindSize: 100 }, 900, 50],
])("with %j and files of %i bytes, each of two rewinds may use %i", (options, filesBytes, expected) => {
  const folders = new RewindFolders(
    { options },
    () => 2,
    () => filesBytes,
  );
  expect(options.rewindSize * folders.of({ name: "news", uid: "u" }).rewindShare()).toBe(expected);
});
