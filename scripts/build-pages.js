// Bundles the portal's pages into one script each, and compresses every file of the pages, so that a crowd loads little.
import { buildSync } from "esbuild";
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { brotliCompressSync, gzipSync } from "node:zlib";

const SCRIPTS = {
  watch: "sidecar/player/viewer/main.ts",
  rehearsal: "sidecar/player/rehearsal/main.ts",
  embed: "sidecar/player/embed/main.ts",
};
const COMPRESSORS = { br: brotliCompressSync, gz: (bytes) => gzipSync(bytes, { level: 9 }) };

/** Leaves a file that is up to date alone, because tests that run beside a build may be reading it. */
export function buildPages(folder) {
  const options = { bundle: true, minify: true, format: "iife", target: "es2020", write: false };
  for (const { path, contents } of buildSync({ entryPoints: SCRIPTS, outdir: folder, ...options }).outputFiles)
    if (!existsSync(path) || !readFileSync(path).equals(contents)) writeFileSync(path, contents);

  for (const name of readdirSync(folder).filter((file) => /\.(html|css|js)$/.test(file)))
    for (const [suffix, compress] of Object.entries(COMPRESSORS)) {
      const [source, target] = [`${folder}/${name}`, `${folder}/${name}.${suffix}`];
      if (!existsSync(target) || statSync(target).mtimeMs <= statSync(source).mtimeMs)
        writeFileSync(target, compress(readFileSync(source)));
    }
}
