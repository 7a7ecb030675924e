// Prints, for gossip.ts, how far the estimates in the registrar's report are from the truth, at each second that has any.
import { meanUploadOf } from "../../sidecar/core/registrar/tuning/aggregation-seeder.ts";
import { parseScenario } from "../../simulator/scenario/schema.ts";
import { Simulation } from "../../simulator/simulation.ts";
import { offBy } from "./simulations.ts";

/** The first period begins before the edges have joined. */
const FROM_SECOND = 42;

const simulation = new Simulation(parseScenario(Buffer.from(process.argv[2])).documents[0].value);
const { swarm } = simulation;
const errors = [];
while (!simulation.isOver) {
  if (simulation.step() < FROM_SECOND) continue;
  const { averages } = swarm.source.registrar.report({ live: true }, swarm.clock.nowMs);
  const edges = swarm.living("edge");
  const uploads = edges.map(({ peer }) => peer.config.uploadBps).filter((uploadBps) => uploadBps > 0);
  const meanBps = uploads.reduce((sum, uploadBps) => sum + uploadBps, 0) / uploads.length;
  errors.push(
    averages && { size: offBy(averages.edges, edges.length), upload: offBy(meanUploadOf(averages), meanBps) },
  );
}
console.log(JSON.stringify(errors));
