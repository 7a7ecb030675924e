import { StrategyRunner } from "../../sidecar/core/peer/distributed/strategy-runner.ts";
import { TestSwarm } from "./test-swarm.ts";

/** Runs `work`, and returns the names of the edges that any audit has marked meanwhile, once for each time. */
function marksDuring(work) {
  const [marks, tapped] = [[], new WeakSet()];
  const { advance } = StrategyRunner.prototype;
  StrategyRunner.prototype.advance = function (nowMs) {
    const { strategy } = this;
    if (!tapped.has(strategy)) {
      const audited = strategy.onAuditResult.bind(strategy);
      strategy.onAuditResult = (id, isFreeRider) => (isFreeRider && marks.push(id), audited(id, isFreeRider));
      tapped.add(strategy);
    }
    return advance.call(this, nowMs);
  };
  try {
    work();
  } finally {
    StrategyRunner.prototype.advance = advance;
  }
  return marks;
}

/** Makes an edge ride free: it publishes its upload and takes no children, so it has no victim to report it. */
function rideFree({ peer }) {
  const hear = peer.onRegistrarMessage.bind(peer);
  peer.onRegistrarMessage = ({ body }, nowMs) =>
    hear({ body: body.$case === "config" ? { ...body, value: { ...body.value, uploadBps: 0 } } : body }, nowMs);
}

/**
 * Three edges in ten ride free, and publish a little more than the others' `uploadBps`. Returns for each side the marks
 * of the audits, and the share of the stream that it had from edges in the last 20 s.
 */
export function auditTrial(seed, topology, { edges, uploadBps, seconds }) {
  const swarm = new TestSwarm(seed, { topology, latencyMs: 5000, stripes: 8, uploadBps: { store: 4e6 * edges } });
  swarm.run(9000);
  const [riders, honest] = [[], []];
  const fromEdges = (side) => side.reduce((sum, { received }) => sum + received.edge, 0) / side.length;
  let before;
  const marks = marksDuring(() => {
    for (let index = 0; index < edges; index++) {
      const isRider = index % 10 >= 7;
      const [edge] = swarm.addEdges(1, { uploadBps: uploadBps * (isRider ? 1.15 : 1) });
      if (isRider) rideFree(edge);
      (isRider ? riders : honest).push(edge);
      swarm.run(100);
    }
    swarm.run(1000 * seconds - 20_000);
    before = [riders, honest].map(fromEdges);
    swarm.run(20_000);
  });
  const [ofRiders, ofHonest] = [riders, honest].map((side, index) => {
    const own = marks.filter((id) => side.includes(swarm.nodes.get(id)));
    const share = (fromEdges(side) - before[index]) / 800;
    return { edges: side.length, marks: own.length, marked: new Set(own).size, share };
  });
  return { riders: ofRiders, honest: ofHonest, swarm };
}
