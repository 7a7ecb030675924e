// Puts the files that the compiler does not emit into dist/. hls.js is copied so that installs need not fetch it.
import { chmodSync, cpSync, existsSync, readFileSync, statSync } from "node:fs";
import { buildPages } from "./build-pages.js";

/** Leaves a file that is up to date alone, because tests that run beside a build may be reading it. */
function copy(source, target) {
  const filter = (from, to) =>
    statSync(from).isDirectory() || !existsSync(to) || !readFileSync(from).equals(readFileSync(to));
  cpSync(source, target, { recursive: true, filter });
}

const player = "dist/sidecar/player/public";
copy("sidecar/player/public", player);
copy("node_modules/hls.js/dist/hls.min.js", `${player}/hls.min.js`);
copy("node_modules/hls.js/LICENSE", `${player}/hls.LICENSE.txt`);
buildPages(player);
copy("sidecar/media/ingest/sample.mpegts", "dist/sidecar/media/ingest/sample.mpegts");
for (const program of ["main", "kubectl-halocast"]) chmodSync(`dist/cli/${program}.js`, 0o755);
