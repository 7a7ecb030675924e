// Puts the files that the compiler does not emit into dist/. hls.js is copied so that installs need not fetch it.
import { chmodSync, cpSync } from "node:fs";

const player = "dist/sidecar/player/public";
cpSync("sidecar/player/public", player, { recursive: true });
cpSync("node_modules/hls.js/dist/hls.min.js", `${player}/hls.min.js`);
cpSync("node_modules/hls.js/LICENSE", `${player}/hls.LICENSE.txt`);
cpSync("sidecar/media/ingest/sample.mpegts", "dist/sidecar/media/ingest/sample.mpegts");
for (const program of ["main", "kubectl-halocast"]) chmodSync(`dist/cli/${program}.js`, 0o755);
