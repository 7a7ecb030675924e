// Payberah's experiments on Croupier and on the auction for relays (section 5.5).
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { output } from "../support/tools.ts";
import { atMost, printRows } from "./targets.ts";

const WORKER = fileURLToPath(new URL("croupier-trial.ts", import.meta.url));
const [PEERS, SEEDS] = [5000, 5];
const OVER_85 = { text: "> 85", isMet: (value) => value > 85 };
/** Each takes about a gigabyte. */
const WORKERS = Math.min(availableParallelism(), 3);

console.log(`\nSimulated: Croupier with ${PEERS} peers, a fifth of them public, and ${SEEDS} seeds`);
const seeds = Array.from({ length: SEEDS }, (_, index) => index + 1).values();
const trials = [];
const work = async () => {
  for (const seed of seeds)
    trials.push(JSON.parse(await output(process.execPath, [...process.execArgv, WORKER, seed, PEERS])));
};
await Promise.all(Array.from({ length: WORKERS }, work));

const all = (field) => trials.map((trial) => trial[field]);
const mean = (field) => all(field).reduce((sum, value) => sum + value, 0) / SEEDS;
const withWorst = (name, field, worstOf, target) => [
  [name, mean(field)],
  ["  worst seed", worstOf(...all(field)), target],
];
printRows([
  ...withWorst("mean error of the ratio, points", "meanError", Math.max, atMost(0.5)),
  ...withWorst("largest error, points", "worstError", Math.max),
  ["calls to private peers", Math.max(...all("blocked")), atMost(0)],
  ...withWorst("private peers with a relay, %", "attached", Math.min),
  ["round trip to a relay, ms", mean("auctionMs")],
  ["  to a random public peer", mean("randomMs")],
]);
console.log(" after 90% fail, the survivors in the biggest cluster, in percent");
printRows([
  ...withWorst("by both views, at once", "known", Math.min, OVER_85),
  ...withWorst("by public views, at once", "callable", Math.min),
  ...withWorst("after 60 s without a registrar", "unaided", Math.min),
  ...withWorst("after 20 s more with one", "aided", Math.min, OVER_85),
]);
