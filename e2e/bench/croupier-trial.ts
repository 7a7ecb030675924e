// Prints the figures of one seed for croupier.ts.
import { biggestCluster, callable, known, ratioErrors, relayFigures } from "../../simulator/testing/gossip-measures.ts";
import { GossipSwarm } from "../../simulator/testing/gossip-swarm.ts";

const [seed, peers] = process.argv.slice(2).map(Number);

// They join over 50 s, as in the thesis. The two windows of the estimate take 75 rounds more to pass that.
const swarm = new GossipSwarm(seed).populate(peers, 0.2, 50_000).run(100);
const errors = Array.from({ length: 10 }, () => ratioErrors(swarm.run(2)));
const relays = relayFigures(swarm);

for (const peer of swarm.some(0.9 * peers)) swarm.crash(peer);
const atOnce = { known: biggestCluster(swarm, known), callable: biggestCluster(swarm, callable) };
swarm.hasRegistrar = false;
const unaided = biggestCluster(swarm.run(30), callable);
swarm.hasRegistrar = true;
const aided = biggestCluster(swarm.run(10), callable);

const meanError = errors.reduce((sum, { mean }) => sum + mean, 0) / errors.length;
const worstError = Math.max(...errors.map(({ worst }) => worst));
console.log(JSON.stringify({ meanError, worstError, ...relays, ...atOnce, unaided, aided, blocked: swarm.blocked }));
