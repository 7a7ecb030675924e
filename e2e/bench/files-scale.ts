// A file to 1,000 simulated edges, against the bound, where each of its three terms binds.
import { boundOf, freshWorkload } from "../../operator/deadline/bound.ts";
import { simulateTransfer } from "../../simulator/transfer/simulate-transfer.ts";
import { atMost, printRows } from "./targets.ts";

const [EDGES, BYTES] = [1000, 32 * 2 ** 20];

const CASES = [
  ["upload, all equal", "Upload", 20e6, () => ({ uploadBps: 3e6 })],
  ["upload, 1M to 5M", "Upload", 20e6, (index) => ({ uploadBps: 1e6 * (1 + (index % 5)) })],
  ["the source", "Source", 2e6, () => ({ uploadBps: 3e6 })],
  ["the slowest edges", "SlowestEdge", 20e6, (index) => ({ uploadBps: 3e6, downloadBps: index % 100 ? 20e6 : 2e6 })],
];

console.log(`\nSimulated: 32 MiB to ${EDGES} edges, by what binds; the last edge's time as a multiple of the bound`);
for (const [name, binds, sourceUploadBps, edgeAt] of CASES) {
  const edges = Array.from({ length: EDGES }, (_, index) => edgeAt(index));
  const { ms, term } = boundOf(freshWorkload(BYTES, sourceUploadBps, edges));
  if (term !== binds) throw new Error(`${term} binds in the case of ${name}`);
  const { finishMs } = simulateTransfer({
    seed: 1,
    bytes: BYTES,
    sourceUploadBps,
    edges,
    delayMs: 30,
    limitMs: 3 * ms,
  });
  printRows([[`${name} (${Math.round(ms / 1000)} s)`, finishMs / ms, atMost(1.1)]]);
}
