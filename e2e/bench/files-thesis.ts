// CloudAngels' experiments (Sweha, sections 3.4 and 3.6), with the thesis's strategies on the same links as Halocast.
import { PIECE_BYTES } from "../../common/model/file-limits.ts";
import { boundOf, freshWorkload } from "../../operator/deadline/bound.ts";
import { simulateTransfer } from "../../simulator/transfer/simulate-transfer.ts";
import { groupTree } from "./rivals/group-tree.ts";
import { globalRarestFirst, localRarestFirst } from "./rivals/rarest-first.ts";
import { atMost, printRows } from "./targets.ts";

const USUAL = { seed: 1, pieceBytes: PIECE_BYTES, delayMs: 30, limitMs: 4 * 3600e3, angels: [] };
const mean = (times) => times.reduce((a, b) => a + b) / times.length;

/** Group Tree runs with each of `degrees` as its k, and the best counts. The other baselines have no angels. */
function compare(title, options, degrees) {
  const setup = { ...USUAL, ...options };
  const { bytes, sourceUploadBps, edges, angels } = setup;
  const { ms } = boundOf(freshWorkload(bytes, sourceUploadBps, edges), angels.length * (angels[0] ?? 0));
  const rows = (name, times, target) => [
    [`${name}: last edge`, Math.max(...times) / ms, target],
    ["  mean edge", mean(times) / ms],
  ];
  const [tree] = degrees.map((k) => groupTree(setup, k)).sort((a, b) => Math.max(...a) - Math.max(...b));
  console.log(`\nSimulated: ${title}; times as multiples of the bound`);
  printRows([
    ["the bound, s", ms / 1000],
    ...rows("Halocast", simulateTransfer(setup).edgeFinishMs, atMost(Math.max(...tree) / ms)),
    ...rows("Group Tree", tree),
    ...(angels.length > 0 ? [] : rows("local rarest first", localRarestFirst(setup))),
    ...(angels.length > 0 ? [] : rows("FPS+GRF", globalRarestFirst(setup))),
  ]);
}

/** Three groups of clients, and for each clique of three an angel. */
const section36 = (clients, angelMbps) => ({
  bytes: 30 * 2 ** 20,
  sourceUploadBps: 27e6,
  edges: Array.from({ length: clients }, (_, index) => 5e6 + 1e6 * (index % 3)).map((uploadBps) => ({
    uploadBps,
    downloadBps: 3 * uploadBps,
  })),
  angels: angelMbps ? new Array(clients / 3).fill(1e6 * angelMbps) : [],
});
for (const clients of [3, 9, 21, 33]) compare(`3.6 with ${clients} clients`, section36(clients, 0), [3]);
for (const mbps of [6, 12, 18, 24]) compare(`3.6 with 21 clients and angels of ${mbps}M`, section36(21, mbps), [4]);
compare("3.6 with 9 clients and angels of 12M", section36(9, 12), [4]);

/** At the thesis's rates a piece takes 4 s. `speed` multiplies every rate, which leaves the bound's terms in proportion. */
const section34 = (clients, angels, speed) => ({
  bytes: 24 * 2 ** 20,
  sourceUploadBps: 512e3 * speed,
  edges: new Array(clients).fill({ uploadBps: 128e3 * speed, downloadBps: 256e3 * speed }),
  angels: new Array(angels).fill(128e3 * speed),
});
const DEGREES = [4, 8, 16, 32];
for (const [clients, angels, speed] of [
  [4, 0, 25],
  [16, 0, 25],
  [128, 0, 25],
  [128, 16, 25],
  [4, 0, 1],
  [16, 0, 1],
  [128, 4, 25],
  [512, 0, 25],
])
  compare(
    `3.4 with ${clients} clients and ${angels} angels, rates times ${speed}`,
    section34(clients, angels, speed),
    DEGREES,
  );
