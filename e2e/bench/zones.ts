// What the two placed topologies save by knowing the zones.
import { example, simulate } from "./simulations.ts";
import { atLeast, printRows } from "./targets.ts";

const [count, zones] = [300, [..."abcdefghijklmnopqrst"]];
const edges = [{ ...example("compare-steady").edges[0], count, zones }];
const zoneEdges = count / zones.length;

/** The least share of the stream that can enter zones, and the cut in percent that is asked for. */
const PLACED = {
  MultiTree: { least: 1 / zoneEdges, target: atLeast(80) },
  // Harper's bound: m vertices of a complete cube have at most log2(m) neighbours each among themselves.
  Hypercube: { least: 1 - Math.log2(zoneEdges) / Math.log2(count) },
};

console.log(`\nSimulated: ${count} edges in ${zones.length} zones, against zone-blind placement`);
for (const [topology, { least, target }] of Object.entries(PLACED)) {
  const totalsOf = async (zoneBlind) =>
    (
      await simulate(
        example("compare-steady", { edges, channel: { overlay: { topology } }, experiment: { zoneBlind } }),
      )
    ).totals;
  const [aware, blind] = await Promise.all([false, true].map(totalsOf));
  const crossing = ({ crossZoneBytes, usage }) => (100 * crossZoneBytes.total) / usage.neededBytes;
  console.log(` ${topology}`);
  printRows([
    ["cross-zone when blind, %", crossing(blind)],
    ["cross-zone, %", crossing(aware)],
    ["the bound, %", 100 * least],
    ["cut, %", 100 * (1 - crossing(aware) / crossing(blind)), target],
    ["continuity, %", aware.continuity, atLeast(blind.continuity)],
    ["median delay when blind, ms", blind.delayMs.median],
    ["median delay, ms", aware.delayMs.median],
  ]);
}
