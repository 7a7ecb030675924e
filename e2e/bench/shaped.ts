// 24 real edges behind uplinks that tc holds to 0.6 of the bitrate. A third of them declare double.
import { between } from "../support/metrics.ts";
import { runIsolated } from "../support/namespaces.ts";
import { offBy, simulate } from "./simulations.ts";
import { atLeast, atMost, printRows } from "./targets.ts";

const LINK_BPS = 1.2e6;
/** What is left of it after the headers of TCP, IP and Ethernet, and the acknowledgements of a 2 Mbit/s stream. */
const GOODPUT_BPS = 1.1e6;

console.log("\nMeasured: 24 edges behind tc, 8 of them declaring double");
const uploads = [...Array(16).fill(LINK_BPS), ...Array(8).fill(2 * LINK_BPS)];
const readings = await runIsolated(new URL("./shaped-inside.ts", import.meta.url), {
  uploads,
  linkBps: LINK_BPS,
  seconds: 120,
});
const continuity = ({ onTime, blocks }) => (100 * onTime) / blocks;
const lastMiss = readings.findLast(
  (reading, index) => index > 0 && continuity(between(readings[index - 1], reading)) < 99.9,
);
const from = (second) =>
  between(
    readings.find((reading) => reading.second === second),
    readings.at(-1),
  );
const found = readings.find(({ profiledBps }) => profiledBps.slice(16).every((bps) => bps < 1.1 * LINK_BPS));
const { profiledBps } = readings.at(-1);
const settled = from(60);

const { totals } = await simulate({
  duration: "144s",
  measureFrom: "84s",
  podStartup: "0s",
  channel: {
    source: { url: "sample:", bitrate: "2M", upload: "6M" },
    qos: { latency: "2s" },
    edge: { upload: LINK_BPS },
    angels: { min: 1, max: 1 },
    helpers: { max: 0 },
  },
  network: { delay: "0s", access: "0s" },
  edges: [
    { count: 16, link: "10G" },
    { count: 8, link: "10G", upload: 2 * LINK_BPS },
  ],
  faults: [{ at: "24s", kind: "Throttle", link: GOODPUT_BPS }],
});
printRows([
  ["back at 99.9% for good after, s", lastMiss?.second ?? 0, atMost(30)],
  ["continuity in the first 30 s, %", continuity(between(readings[0], readings[15]))],
  ["continuity from 30 s on, %", continuity(from(30)), atLeast(99.9)],
  ["all 8 found out after, s", found?.second ?? Infinity],
  ["lowest estimate over the link", Math.min(...profiledBps) / LINK_BPS],
  ["highest estimate over the link", Math.max(...profiledBps) / LINK_BPS],
  ["cloud bytes over the floor", settled.cloud / (settled.needed - (24 * LINK_BPS * settled.seconds) / 8)],
  ["simulated cloud bytes off by, %", offBy(totals.cloudBytes / 60, settled.cloud / settled.seconds), atMost(5)],
]);
