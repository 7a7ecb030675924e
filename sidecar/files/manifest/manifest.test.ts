import { createPublicKey } from "node:crypto";
import { expect, it } from "vitest";
import { MAX_PATH_BYTES, MAX_TOTAL_BYTES, PIECE_BYTES } from "../../../common/model/file-limits.ts";
import { keyOf } from "../store/testing/fixtures.ts";
import { PageBuilder } from "./builder.ts";
import { Manifest } from "./manifest.ts";
import { signPage, verifyPage } from "./page.ts";

const key = keyOf("1");
const publicKey = createPublicKey(key);
const hash = Buffer.alloc(32);
const empty = (path) => ({ path, pieces: 0, size: 0 });

it.each([
  ["a path that leaves the folder", { entries: [empty("../x")] }, 0, /would leave/],
  ["a file where a folder is", { entries: [empty("a/b"), empty("a")] }, 0, /both a file and the folder/],
  [
    "a size that the pieces do not make",
    { entries: [{ path: "a", pieces: 1, size: PIECE_BYTES + 1 }] },
    1,
    /malformed/,
  ],
  ["too few hashes", { entries: [{ path: "a", pieces: 2, size: 2 * PIECE_BYTES }] }, 1, /malformed/],
  ["an open file at the end", { entries: [{ path: "a", pieces: 1 }] }, 1, /malformed/],
  ["entries that are no list", { entries: 3 }, 0, /malformed/],
  ["a later format", { format: 2 }, 0, /Upgrade the edge/],
])("fails a version whose signed page has %s", (_, header, hashes, reason) => {
  const manifest = new Manifest();
  const page = signPage({ page: 0, previous: "", isWhole: true, ...header }, Array(hashes).fill(hash), key);
  manifest.add(verifyPage(page, publicKey));
  expect([manifest.isWhole, manifest.refusal]).toEqual([false, expect.stringMatching(reason)]);
});

it("takes files up to the limit of their total size, and no byte more", () => {
  const manifest = new Manifest();
  manifest.bytes = MAX_TOTAL_BYTES - 1;
  const add = (path) => manifest.add({ header: { format: 1, entries: [{ path, pieces: 1, size: 1 }] }, hashes: hash });
  add("last");
  expect(manifest.failure).toBeUndefined();
  add("too much");
  expect(manifest.failure).toContain("more than 256 GiB");
});

it("refuses a page in which a byte has changed", () => {
  const page = signPage({ page: 0, previous: "", entries: [{ path: "a", pieces: 1, size: 1 }] }, [hash], key);
  for (const at of [0, 66, 80, page.length - 1])
    expect(verifyPage(Buffer.from(page).fill(page[at] ^ 1, at, at + 1), publicKey)).toBeUndefined();
});

it("keeps a page of the longest paths within the size that edges accept", () => {
  const builder = new PageBuilder(key);
  while (builder.pieces < 17_000) builder.addPiece(hash);
  builder.advance(Buffer.alloc(0));
  while (!builder.isFull) {
    builder.beginFile('"'.repeat(MAX_PATH_BYTES));
    builder.endFile(1, hash);
  }
  expect(verifyPage(builder.sign(false), publicKey).header.entries).toHaveLength(64);
});
