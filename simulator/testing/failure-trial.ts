import { Courier } from "../../sidecar/overlay/detection/courier.ts";
import { strike } from "../scenario/faults.ts";
import { exponential } from "../world/network.ts";
import { TestSwarm } from "./test-swarm.ts";

/** The three faults of Puzio's section 6.2, each in the ways that it can show here; and a trickle. */
export const FAULTS = {
  "a crash": { kind: "Crash" },
  "a silent crash": { kind: "Freeze" },
  "20% of packets lost, with 300 to 1,500 ms of delay": {
    kind: "Impair",
    loss: 20,
    delay: "300ms",
    delayUpTo: "1500ms",
  },
  "40% of packets lost": { kind: "Impair", loss: 40 },
  "40% of blocks lost": { kind: "Mute", loss: 40 },
  "an uplink cut to a fifth of the stream": { kind: "Throttle", link: "400k" },
};

/** A settled swarm on five continents, with a mean round trip of 180 ms. Each edge can upload 1.25 streams. */
export function wideSwarm(seed, edges, settings, options) {
  const swarm = new TestSwarm(seed, { delayMs: 70, latencyMs: 3000, topology: "Hypercube", stripes: 0, ...settings });
  swarm.run(2000);
  for (let count = 0; count < edges; count++) {
    swarm.addEdges(1, { accessMs: exponential(10, swarm.random), linkBps: 10e6, ...options });
    swarm.run(Math.ceil(1000 / edges));
  }
  swarm.run(4000);
  return swarm;
}

/**
 * Strikes an edge, and runs until the blocks of that time are past their deadline. `evidenceMs` is from the fault until
 * a child first makes a report against the edge; `replacedMs`, until the registrar has given its place away.
 */
export function trial(swarm, victim, fault) {
  const { id } = victim.contact;
  const [struckAtMs, before] = [swarm.nowMs, swarm.findings.length];
  const { send } = Courier.prototype;
  let evidenceMs, replacedMs;
  Courier.prototype.send = function (report, ...rest) {
    if (report.suspect === id) evidenceMs ??= swarm.nowMs - struckAtMs;
    return send.call(this, report, ...rest);
  };
  try {
    strike(victim, fault, swarm.random);
    while (replacedMs === undefined && swarm.nowMs - struckAtMs < 6000) {
      swarm.run(10);
      if (!swarm.isReliedOn(victim)) replacedMs = swarm.nowMs - struckAtMs;
    }
  } finally {
    Courier.prototype.send = send;
  }
  swarm.run(swarm.settings.latencyMs);
  const findings = swarm.findings.slice(before);
  const expelled = findings.filter(({ type }) => type === "expelled");
  return {
    replacedMs: replacedMs ?? Infinity,
    sinceEvidenceMs: (replacedMs ?? Infinity) - (evidenceMs ?? 0),
    judge: expelled.find((finding) => finding.id === id)?.judge,
    wronglyExpelled: expelled.filter((finding) => finding.id !== id).length,
    badLinks: findings.filter(({ type }) => type === "badLink"),
    missed: swarm.edges.reduce((sum, edge) => sum + (edge === victim ? 0 : edge.missed), 0),
  };
}
