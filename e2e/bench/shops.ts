// What 300 shops behind symmetric NATs get from one another, by each way into a shop.
// TOPOLOGIES=MultiTree,Mesh and WAYS=none,WAN run only those.
import { simulate } from "./simulations.ts";
import { atLeast, printRows } from "./targets.ts";

const COUNT = 300;
const TOPOLOGIES = (process.env.TOPOLOGIES ?? "MultiTree,Hypercube,MarketTree,Mesh,Alliance").split(",");
const WAYS = {
  none: {},
  WAN: { wan: "company" },
  "IPv6 behind firewalls": { ipv6: "Firewalled" },
  "port mapping": { portMapping: true },
};
const channel = {
  source: { url: "sample:", bitrate: "1M", upload: "3M" },
  edge: { upload: "1.5M" },
  store: { upload: "400M" },
};

for (const topology of TOPOLOGIES) {
  console.log(`\nSimulated: ${COUNT} shops behind symmetric NATs, in a ${topology}`);
  for (const [name, way] of Object.entries(WAYS)) {
    if (process.env.WAYS?.split(",").some((chosen) => name.startsWith(chosen)) === false) continue;
    const edges = [{ count: COUNT, nat: "Symmetric", joinOver: "10s", ...way }];
    const [duration, measureFrom] = name === "none" ? ["25s", "20s"] : ["55s", "45s"];
    const { totals } = await simulate({ duration, measureFrom, edges, channel: { ...channel, overlay: { topology } } });
    printRows([
      [`${name}: offload, %`, totals.offload, name === "none" ? undefined : atLeast(85)],
      [`${name}: continuity, %`, totals.continuity, atLeast(99.9)],
    ]);
  }
}
