// What an edge's store costs, without the network: each piece is verified, written, synced and read once for a peer.
// Every case runs in a new process, on the disk of the temporary folder. It is given the pages in files.
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { monitorEventLoopDelay } from "node:perf_hooks";
import { fileURLToPath } from "node:url";
import { MAX_FILES, PIECE_BYTES } from "../../common/model/file-limits.ts";
import { SpoolWriter } from "../../sidecar/files/store/spool-writer.ts";
import * as f from "../../sidecar/files/store/testing/fixtures.ts";
import { output } from "../support/tools.ts";
import { atLeast, atMost, printRows } from "./targets.ts";

const LARGE_MB = Number(process.env.LARGE_MB ?? 10_000);
const IN_FLIGHT = 16;
const NOISE = f.bytesOf("noise", PIECE_BYTES);

/** A piece that differs from every other, and costs almost nothing to make. */
function pieceOf(piece, size) {
  const data = Buffer.from(NOISE.subarray(0, size));
  data.writeUInt32BE(piece);
  return data;
}

async function fillSpool(root, count, size) {
  const library = f.libraryAt(join(root, "source"));
  const writer = new SpoolWriter(await library.open(f.nameOf("1"), f.NO_EVENTS), f.keyOf("1"));
  let piece = 0;
  for (let file = 0; file < count; file++)
    await writer.add(`folder-${file % 100}/file-${file}.bin`, async function* () {
      for (let at = 0; at < size; at += PIECE_BYTES) yield pieceOf(piece++, Math.min(PIECE_BYTES, size - at));
    });
  await writer.finish();
  const pages = [];
  const source = await library.open(f.nameOf("1"), f.NO_EVENTS);
  for (let page = 0; page < source.manifest.pages; page++) pages.push(await f.call(source, "readPage", page));
  await library.keepOnly([]);
  await library.close();
  return pages;
}

async function receive(root) {
  const library = f.libraryAt(join(root, "edge"));
  const store = await library.open(f.nameOf("1"), f.NO_EVENTS);
  const delay = monitorEventLoopDelay();
  const [cpu, descriptors] = [process.cpuUsage(), readdirSync("/proc/self/fd").length];
  let [next, mostDescriptors] = [0, 0];
  delay.enable();
  for (let page = 0; existsSync(join(root, `${page}`)); page++) {
    await f.call(store, "writePage", page, readFileSync(join(root, `${page}`)));
    await store.describe();
    const take = async () => {
      while (next < store.manifest.pieces) {
        const piece = next++;
        if ((await f.call(store, "write", piece, pieceOf(piece, store.sizeOf(piece)))) !== "stored")
          throw new Error(store.problem);
        await f.call(store, "read", piece);
      }
    };
    await Promise.all(Array.from({ length: IN_FLIGHT }, take));
    mostDescriptors = Math.max(mostDescriptors, readdirSync("/proc/self/fd").length - descriptors);
  }
  await f.release(store);
  if (!store.isReleased) throw new Error(store.problem);
  const { user, system } = process.cpuUsage(cpu);
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const [rate, keptMb] = [store.manifest.bytes / (user + system), (heapUsed + arrayBuffers) / 1e6];
  return { rate, keptMb, mostDescriptors, delayMs: delay.percentile(99) / 1e6, cpu: (user + system) / 1e6 };
}

async function measure(count, size) {
  const root = mkdtempSync(join(tmpdir(), "halocast-"));
  try {
    for (const [page, data] of (await fillSpool(root, count, size)).entries())
      writeFileSync(join(root, `${page}`), data);
    const self = fileURLToPath(import.meta.url);
    return JSON.parse(await output(process.execPath, ["--expose-gc", "--import", "tsx", self, "--receive", root]));
  } finally {
    rmSync(root, { recursive: true, force: true });
  }
}

if (process.argv[2] === "--receive") {
  console.log(JSON.stringify(await receive(process.argv[3])));
} else {
  const small = await measure(10, 1e7);
  const [large, many] = [await measure(1, LARGE_MB * 1e6), await measure(MAX_FILES, 1e8 / MAX_FILES)];
  console.log(`The file store: 100 MB in 10 files, against one file of ${LARGE_MB} MB, and ${MAX_FILES} files`);
  printRows([
    ["MB a CPU-second, large", large.rate, atLeast(400)],
    ["event loop's p99 delay, ms, large", large.delayMs],
    ["CPU-seconds, many", many.cpu],
    ["live memory, MB", small.keptMb],
    ["more MB, large", large.keptMb - small.keptMb, atMost(2)],
    ["more MB, many", many.keptMb - small.keptMb, atMost(10)],
    ["most descriptors, many", many.mostDescriptors, atMost(32)],
  ]);
}
