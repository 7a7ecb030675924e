import { sampleOf } from "../../common/base/random.ts";

/**
 * Turns a fifth of a settled swarm into cheats, of these kinds in turn, and runs for `runMs`. They are drawn from the
 * edges that have children. One is out when it is blacklisted, or demoted for longer than that.
 */
export function cheatTrial(swarm, kinds, runMs = 16_000) {
  swarm.run(4000);
  const parents = swarm.edges.filter(({ peer, sends }) => peer.children > 0 || sends.at(-10) > swarm.nowMs - 1000);
  const cheats = sampleOf(parents, Math.floor(swarm.edges.length / 5), swarm.random);
  const honest = swarm.edges.filter((edge) => !cheats.includes(edge));
  const [beganAtMs, earlier] = [swarm.nowMs, swarm.findings.length];
  cheats.forEach((edge, index) => edge.turn(kinds[index % kinds.length]));
  swarm.run(runMs - 4000);
  const { cloud } = swarm.measure(4000);
  const verdicts = swarm.findings.slice(earlier).filter(({ type }) => type === "blacklisted" || type === "demoted");
  const isOut = ({ type, forMs }) => type === "blacklisted" || forMs > runMs;
  const outAtMs = ({ contact }) => verdicts.find((one) => one.id === contact.id && isOut(one))?.atMs ?? Infinity;
  return {
    cheats,
    honest,
    cloud,
    outMs: cheats.map((edge) => outAtMs(edge) - beganAtMs),
    wronged: verdicts.filter(({ id }) => honest.includes(swarm.nodes.get(id))),
    missed: honest.reduce((sum, edge) => sum + edge.missed, 0),
  };
}
