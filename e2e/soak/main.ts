// A long bad day on real processes. It takes the minutes and the topology, and exits with 1 if a target is missed.
import { atLeast, atMost, printRows } from "../bench/targets.ts";
import { sum } from "../support/metrics.ts";
import { soak } from "./soak.ts";

/** What each may grow by, from the middle of the run to its end. */
const FLAT = { residentMB: 5, descriptors: 5, timers: 5 };

const [minutes = "30", topology = "MultiTree"] = process.argv.slice(2);
if (!(Number(minutes) >= 5 && Number(minutes) <= 240)) {
  console.error("Give from 5 to 240 minutes, as in: npm run soak -- 30 Hypercube");
  process.exit(1);
}
const result = await soak({ seconds: 60 * Number(minutes), restSeconds: 20, topology });
const { faults, cheats, samples, comparisons } = result;

function meanOf(role, name, fromShare, untilShare) {
  const some = samples.slice(fromShare * samples.length, untilShare * samples.length);
  const values = some.flatMap(({ resources }) => resources[role]?.[name] ?? []);
  return sum(values) / values.length;
}

console.log(`Measured: ${minutes} minutes in a ${topology}, with ${faults.length} faults`);
printRows([
  ["worst viewer's continuity, %", result.worstContinuity, atLeast(99.9)],
  ["wrong packets", result.wrongPackets, atMost(0)],
  ["honest edges blacklisted", cheats.length, atMost(0)],
  ["statuses compared", comparisons.length, atLeast(1)],
  ["  worst difference, points", result.worstDifference, atMost(0.5)],
  ...["edge", "source", "store"].flatMap((role) =>
    Object.entries(FLAT).flatMap(([name, limit]) => [
      [`${role}: ${name} at the end`, meanOf(role, name, 0.85, 1)],
      ["  growth since the middle", meanOf(role, name, 0.85, 1) - meanOf(role, name, 0.45, 0.6), atMost(limit)],
    ]),
  ),
]);
for (const { kind, atMs, continuity } of faults.filter((fault) => fault.continuity < 100))
  console.log(
    `  After the ${kind} fault at ${new Date(atMs).toISOString()}, continuity was ${continuity?.toFixed(2)}%.`,
  );
