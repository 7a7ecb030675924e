// Runs the sections that are named, or all. Exits with 1 if a target is missed.
import { availableParallelism, cpus } from "node:os";

const SECTIONS = [
  "viewers",
  "players",
  "segments",
  "portal",
  "tls-segments",
  "mediamtx-cpu",
  "mediamtx-delay",
  "mediamtx-screen",
  "relay",
  "gossipsub",
  "caches",
  "footprint",
  "memory",
  "pool",
  "swarm",
  "edge-cpu",
  "latency",
  "page",
  "origin",
  "rewind",
  "file-store",
  "cold-start",
  "shaped",
  "files-bound",
  "files-libtorrent",
  "files-deadline",
  "files-cpu",
  "files-memory",
  "plan",
  "manifests",
  "clive",
  "angelcast",
  "files-thesis",
  "files-scale",
  "files-renting",
  "crowd",
  "demand",
  "hypercube",
  "payberah",
  "wang",
  "beam",
  "gossip",
  "gradient",
  "zones",
  "shops",
  "compare",
  "detection",
  "cheats",
  "croupier",
  "scale",
  "registrar",
  "joins",
  "roster",
];

const chosen = process.argv.length > 2 ? process.argv.slice(2) : SECTIONS;
const unknown = chosen.find((name) => !SECTIONS.includes(name));
if (unknown) {
  console.error(`There is no section ${unknown}. Name some of ${SECTIONS.join(", ")}.`);
  process.exit(1);
}
console.log(`${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}`);
for (const name of chosen) await import(`./${name}.ts`);
