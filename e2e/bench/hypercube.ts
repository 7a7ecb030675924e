// Puzio's experiments on delay (section 6.1), each in the worst of five seeds.
import { example, simulate } from "./simulations.ts";
import { atLeast, printRows } from "./targets.ts";

const SEEDS = [1, 2, 3, 4, 5];
const link = "10M";
const settled = (count) => ({ count, link, joinOver: "10s" });
const arrivals = (joinOver, duration) => ({
  edges: [settled(70), { count: 70, link, joinAt: "80s", joinOver }],
  measureFrom: "80s",
  duration,
});

const EXPERIMENTS = [
  ["480 edges", {}, atLeast(99.9)],
  ["70 arrive in 20 s", arrivals("20s", "100s"), atLeast(99)],
  ["70 arrive at once; the next 20 s", arrivals("0s", "100s"), atLeast(99)],
  [
    "16 of 130 leave; the next 5 s",
    { edges: [settled(130)], faults: [{ at: "40s", kind: "Leave", count: 16 }], measureFrom: "40s", duration: "45s" },
  ],
  ["480, on links of their upload", { edges: [{ count: 480, joinOver: "10s" }] }],
  ["480, in a multi-tree", { channel: { overlay: { topology: "MultiTree" } } }],
  [
    "480 on those links, in a multi-tree",
    { channel: { overlay: { topology: "MultiTree" } }, edges: [{ count: 480, joinOver: "10s" }] },
  ],
];

console.log("\nSimulated: the hypercube on five continents");
for (const [name, changes, target] of EXPERIMENTS) {
  const outcomes = await Promise.all(SEEDS.map((seed) => simulate(example("hypercube", { ...changes, seed }))));
  const each = (figure) => outcomes.map(({ totals }) => figure(totals));
  console.log(` ${name}`);
  printRows([
    ["blocks in under a second, %", Math.min(...each(({ underASecond }) => underASecond)), target],
    ["continuity, %", Math.min(...each(({ continuity }) => continuity)), target && atLeast(100)],
    ["median delay, ms", Math.max(...each(({ delayMs }) => delayMs.median))],
    ["99th percentile, ms", Math.max(...each(({ delayMs }) => delayMs.p99))],
    ["cloud bytes over the floor", Math.max(...each(({ cloudBytes, floorBytes }) => cloudBytes / floorBytes))],
  ]);
}
