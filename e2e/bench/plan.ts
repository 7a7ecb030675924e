// `halocast plan` against the simulator, once scaling has come to rest.
import { offBy, plan, simulate } from "./simulations.ts";
import { atMost, printRows } from "./targets.ts";

const CASES = [
  [24, 0.6, "2s"],
  [24, 1.25, "2s"],
  [40, 0.9, "1s"],
  [50, 0, "3s"],
  [150, 0.3, "3s"],
  [150, 0.9, "5s"],
  [150, 1.5, "3s"],
  [150, 1.25, "3s", "Hypercube"],
  [150, 1.5, "1s", "Hypercube"],
  [24, 0.6, "2s", "Hypercube"],
];

console.log("\nSimulated: how far the plan's cost is from the simulator's, %");
const rows = CASES.map(async ([count, share, latency, topology]) => {
  const channel = {
    source: { url: "sample:", bitrate: "2M", upload: "6M" },
    qos: { latency },
    overlay: { topology },
    edge: { upload: share * 2e6 },
    angels: { max: 50 },
    store: { upload: "400M" },
  };
  const { totals } = await simulate({
    duration: "180s",
    measureFrom: "120s",
    channel,
    edges: [{ count, joinOver: "10s" }],
  });
  const { costPerHour } = await plan(channel, count);
  return [
    `${count} edges at ${share}, ${latency}${topology ? ", cube" : ""}`,
    offBy(costPerHour, totals.cost.perHour),
    atMost(10),
  ];
});
printRows(await Promise.all(rows));
