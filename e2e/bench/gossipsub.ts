// 24 edges against 24 libp2p gossipsub nodes, one swarm after the other, on the same 4 Mbit/s stream.
import { fileURLToPath } from "node:url";
import { runIsolated } from "../support/namespaces.ts";
import { output } from "../support/tools.ts";
import { atLeast, atMost, printRows, under } from "./targets.ts";

const TRIAL = { peers: 24, bitrateBps: 4e6, warmUpMs: 30_000, measureMs: 30_000 };

await output("npm", ["ci", "--ignore-scripts"], { cwd: fileURLToPath(new URL("./rivals/", import.meta.url)) });
const { halocast, gossipsub } = await runIsolated(new URL("./gossipsub-inside.ts", import.meta.url), TRIAL);

/** A swarm that the machine cannot keep up with delivers less, so costs are for each byte delivered. */
const costOf = (swarm, name) => swarm[name] / swarm.payloadBytes;
const delivered = ({ payloadBytes, seconds }) => (800 * payloadBytes) / (TRIAL.peers * TRIAL.bitrateBps * seconds);
const rowsOf = (name, swarm, target) => [
  [`${name}: delivered, %`, delivered(swarm), target],
  ["  CPU, cores", swarm.cpu / swarm.seconds],
  ["  CPU-seconds a GB delivered", 1e9 * costOf(swarm, "cpu")],
  ["  wire bytes a byte delivered", costOf(swarm, "wireBytes")],
  ["  largest peer resident, MB", swarm.largestBytes / 1e6],
];
/** The store's copy is payload too. */
const sentPayloadBytes = (halocast.payloadBytes * (TRIAL.peers + 1)) / TRIAL.peers;

console.log(`\nMeasured: ${TRIAL.peers} peers at 4 Mbit/s, with Halocast and with gossipsub`);
printRows([
  ...rowsOf("Halocast", halocast, atLeast(99)),
  ["  overhead above TCP, %", 100 * ((halocast.wireBytes - halocast.headerBytes) / sentPayloadBytes - 1), under(3)],
  ...rowsOf("gossipsub", gossipsub),
  ["ratio of CPU", costOf(halocast, "cpu") / costOf(gossipsub, "cpu"), atMost(1 / 3)],
  ["ratio of wire bytes", costOf(halocast, "wireBytes") / costOf(gossipsub, "wireBytes"), atMost(1 / 3)],
]);
