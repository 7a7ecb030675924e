import { ReportRelay } from "../../sidecar/core/peer/link-health/report-relay.ts";
import { isCorroborated } from "../../sidecar/core/protocol/verdict.ts";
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
 * Strikes an edge, and runs until the blocks of that time are past their deadline. It is replaced when the registrar has
 * told every child of another parent. The evidence is in once it has been reported by two children, for two block
 * numbers if it forwards two.
 */
export function trial(swarm, victim, fault) {
  const { id } = victim.contact;
  const [struckAtMs, earlierFindings] = [swarm.nowMs, swarm.findings.length];
  const reports = [];
  const others = swarm.edges.filter((edge) => edge !== victim);
  const missed = () => others.reduce((sum, edge) => sum + edge.missed, 0);
  const missedBefore = missed();
  let [reportAtMs, evidenceAtMs] = [];
  const { send } = ReportRelay.prototype;
  ReportRelay.prototype.send = function (report, ...rest) {
    if (report.suspect === id) {
      reports.push(report);
      reportAtMs ??= swarm.nowMs;
      if (isCorroborated(reports, report.leader ? 2 : 1)) evidenceAtMs ??= swarm.nowMs;
    }
    return send.call(this, report, ...rest);
  };
  let replacedAtMs = Infinity;
  try {
    strike(victim, fault, swarm.random);
    while (replacedAtMs === Infinity && swarm.nowMs - struckAtMs < 10_000) {
      swarm.run(10);
      if (!swarm.isReliedOn(victim)) replacedAtMs = swarm.nowMs;
    }
  } finally {
    ReportRelay.prototype.send = send;
  }
  swarm.run(swarm.settings.latencyMs);
  const findings = swarm.findings.slice(earlierFindings);
  const demoted = findings.filter(({ type }) => type === "demoted");
  // A closed connection is its own evidence. Otherwise a probe may settle the matter before the evidence is in.
  evidenceAtMs ??= reportAtMs === undefined || replacedAtMs === Infinity ? struckAtMs : replacedAtMs;
  reportAtMs ??= struckAtMs;
  return {
    replacedMs: replacedAtMs - struckAtMs,
    sinceReportMs: replacedAtMs - reportAtMs,
    sinceEvidenceMs: replacedAtMs - evidenceAtMs,
    judge: demoted.find((finding) => finding.id === id)?.judge,
    wronglyDemoted: demoted.filter((finding) => finding.id !== id && swarm.nodes.get(finding.id).isAlive).length,
    badLinks: findings.filter(({ type }) => type === "badLink"),
    missed: missed() - missedBefore,
  };
}
