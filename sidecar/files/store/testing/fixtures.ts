// Sources and edges without a network: pages and pieces are handed from one store to another.
import { createCipheriv, createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
import { join, relative } from "node:path";
import { deriveKey, publicDerOf } from "../../../../common/identity/keys.ts";
import { FileLibrary } from "../library.ts";
import { SpoolWriter } from "../spool-writer.ts";

export const keyOf = (version) => deriveKey(Buffer.alloc(32), `files ${version}`);
export const nameOf = (version, name = "films") => ({
  name,
  version,
  publicKey: publicDerOf(keyOf(version)).toString("base64"),
});
export const hexOf = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** Bytes that look random, and are the same for the same seed. */
export const bytesOf = (seed, size) =>
  createCipheriv("aes-256-ctr", createHash("sha256").update(`${seed}`).digest(), Buffer.alloc(16)).update(
    Buffer.alloc(size),
  );

export async function* chunksOf(bytes, size = 50_000) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

export const NO_EVENTS = { onChange() {}, onPiece() {}, onLost() {} };

export function libraryAt(folder, options = {}) {
  const warnings = [];
  const log = { info() {}, warn: ({ reason }) => warnings.push(reason) };
  return Object.assign(new FileLibrary({ folder, log, ...options }), { warnings });
}

/** Fills a spool with files, given as `{path: bytes}`. */
export async function spool(library, version, files) {
  const store = await library.open(nameOf(version), NO_EVENTS);
  const writer = new SpoolWriter(store, keyOf(version));
  for (const [path, bytes] of Object.entries(files)) await writer.add(path, () => chunksOf(bytes));
  await writer.finish();
  return store;
}

export const call = (store, method, ...args) => new Promise((done) => store[method](...args, done));

export async function sendPages(source, edge) {
  for (let page = edge.manifest.pages; page < source.manifest.pages; page++) {
    const result = await call(edge, "writePage", page, await call(source, "readPage", page));
    if (result !== "stored") throw new Error(`Page ${page} is ${result}: ${edge.problem}`);
    await edge.describe?.();
  }
  await edge.describe?.();
}

export const lacking = (store) => [...Array(store.manifest.pieces).keys()].filter((piece) => !store.has(piece));

/** Sends the pages, and then the chosen pieces of those that the edge lacks, until one fails. Gives those stored. */
export async function send(source, edge, isChosen = () => true) {
  await sendPages(source, edge);
  const sent = [];
  for (const piece of lacking(edge).filter(isChosen)) {
    if ((await call(edge, "write", piece, await call(source, "read", piece))) !== "stored") break;
    sent.push(piece);
  }
  return sent;
}

export async function release(store, proof = Buffer.alloc(0)) {
  store.release(proof);
  await store.review();
}

/** What another program finds in a folder, as `{path: SHA-256}`. */
export function foundIn(folder) {
  if (!existsSync(folder)) return {};
  const tree = realpathSync(folder);
  const paths = readdirSync(tree, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
  return Object.fromEntries(paths.map((path) => [relative(tree, path), hexOf(readFileSync(path))]));
}

export const digestsOf = (files) =>
  Object.fromEntries(Object.entries(files).map(([path, bytes]) => [path, hexOf(bytes)]));

/** What a library serves, in the same form. */
export async function servedBy(library, name = "films") {
  await library.loaded;
  const served = {};
  for (const file of library.list(name) ?? []) {
    const hash = createHash("sha256");
    for await (const part of file.read()) hash.update(part);
    served[file.path] = hash.digest("hex");
  }
  return served;
}
