// What a transfer costs two edges that pass pieces to each other as fast as the machine allows.
import { sum } from "../support/metrics.ts";
import { sendVersions } from "./file-runs.ts";
import { barePiecesRate } from "./rivals/bare-pieces-rate.ts";
import { atLeast, printRows } from "./targets.ts";

const BYTES = 400e6;

// The first version has V8 compile the hot code.
const versions = [100e6, BYTES].map((bytes) => ({ sizes: [bytes], sourceUploadBps: 400e6 }));
const [, { cpu, sent, received }] = await sendVersions([1e9, 1e9], versions);
const bareRate = await barePiecesRate(100e6, BYTES);
console.log("\nMeasured: the CPU of an edge in a transfer");
printRows([
  ["MB in and out for a CPU-second", (sum(received) + sum(sent)) / 1e6 / cpu],
  ["MB stored for a CPU-second", sum(received) / 1e6 / cpu, atLeast(200)],
  ["bytes sent, over those stored", sum(sent) / sum(received)],
  ["MB stored by a bare receiver", bareRate / 1e6],
  ["an edge's MB stored, over those", sum(received) / cpu / bareRate],
]);
