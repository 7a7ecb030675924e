// Prints the outcomes of some seeds for detection.ts. Takes the topology, the first seed, the last, and the step.
import { FAULTS, trial, wideSwarm } from "../../simulator/testing/failure-trial.ts";

const [topology, ...numbers] = process.argv.slice(2);
const [first, last, step] = numbers.map(Number);
/** Some faults need a few children to show. */
const FEWEST_CHILDREN = 3;

const outcomes = [];
for (let seed = first; seed <= last; seed += step) {
  const swarm = wideSwarm(seed, seed % 100 === 0 ? 480 : 10 + ((seed * 37) % 70), { topology });
  for (const [name, fault] of Object.entries(FAULTS)) {
    const parents = swarm.edges.filter(({ peer }) => peer.children >= FEWEST_CHILDREN);
    const victim = parents[Math.floor(swarm.random() * parents.length)];
    outcomes.push({ seed, fault: name, kind: fault.kind, ...trial(swarm, victim, fault), badLinks: undefined });
    victim.kill();
    // Its last packets may be long on their way, and each fault is to be tried alone.
    for (let calm = 0; calm < (fault.kind === "Impair" ? 8 : 1); swarm.run(250))
      calm = swarm.report().edges > swarm.edges.length ? 0 : calm + 1;
    swarm.addEdges(1, { accessMs: 10, linkBps: 10e6 });
    swarm.run(1500);
  }
  // Nothing that happens between the trials may escape the count.
  const counted = (field) => outcomes.reduce((sum, outcome) => sum + (outcome.seed === seed ? outcome[field] : 0), 0);
  const isHealthy = (id) => swarm.nodes.get(id).isAlive;
  outcomes.at(-1).wronglyDemoted += Math.max(0, swarm.demoted.filter(isHealthy).length - counted("wronglyDemoted"));
}
console.log(JSON.stringify(outcomes));
