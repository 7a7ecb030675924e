import { pick, seededRandom } from "../../common/base/random.ts";
import { Simulation } from "../simulation.ts";
import { scenarioWith } from "./run-scenario.ts";

const EDGES = 12;
/** The swarm has settled by then. */
const AT_SECONDS = 16;
const RECOVERY_SECONDS = 5;
/** Longer than the report remembers an overload, so that a pod that was only put off would show. */
const AFTER_SECONDS = 26;
/** Every process has this many times the CPU that the busiest of its role needs, which leaves little room for remedies. */
const HEADROOM = 2.5;
const LEAST_CORES = 0.25;

const VICTIMS = {
  "one edge": (hosts) => hosts.filter(isEdge).slice(0, 1),
  "a few edges": (hosts) => hosts.filter(isEdge).slice(0, 3),
  "half of the edges": (hosts) => hosts.filter(isEdge).slice(0, EDGES / 2),
  "all edges": (hosts) => hosts.filter(isEdge),
  "the source": (hosts) => hosts.filter(({ contact }) => contact.role === "source"),
  "the cloud": (hosts) => hosts.filter((host) => !isEdge(host)),
  everything: (hosts) => hosts,
};

const isEdge = ({ contact }) => contact.role === "edge";

/** Who is short of CPU, for how long, and what share of its need each gets; and whether the edges lack upload too. */
export function drawOverload(seed) {
  const random = seededRandom(seed);
  return {
    victims: Object.keys(VICTIMS)[seed % Object.keys(VICTIMS).length],
    seconds: 2 + Math.floor(19 * random()),
    share: pick([0.1, 0.3, 0.5, 0.7, 0.9], random),
    isScarce: random() < 0.5,
    latency: pick(["2s", "3s", "4s"], random),
  };
}

/** Runs a settled channel, with its operator, through one overload. */
export function overloadTrial(topology, seed, { victims, seconds, share, isScarce, latency }) {
  const simulation = new Simulation(
    scenarioWith({
      seed,
      duration: `${AT_SECONDS + seconds + AFTER_SECONDS}s`,
      edges: [{ count: EDGES }],
      channel: {
        overlay: { topology },
        qos: { latency },
        edge: { upload: isScarce ? "700k" : "1.6M" },
        angels: { min: isScarce ? 2 : 0, upload: "5M" },
        scaling: { period: "2s" },
      },
    }),
  );
  const hosts = () => [...simulation.swarm.hosts.values()];
  /** Runs, and returns the cores that each process used. */
  const run = (count) => {
    const before = new Map(hosts().map((host) => [host, host.cpu.usedMs]));
    for (let second = 0; second < count; second++) simulation.step();
    return new Map(hosts().map((host) => [host, (host.cpu.usedMs - (before.get(host) ?? 0)) / count / 1000]));
  };
  const total = (cores) => [...cores.values()].reduce((sum, one) => sum + one, 0);

  run(AT_SECONDS - 3);
  const needs = run(3);
  const limitOf = ({ contact: { role } }) => {
    const peers = [...needs].filter(([host]) => host.contact.role === role);
    return Math.max(role === "edge" ? 0 : LEAST_CORES, HEADROOM * Math.max(...peers.map(([, cores]) => cores)));
  };
  for (const host of hosts()) host.cpu.cores = limitOf(host);
  const struck = VICTIMS[victims](hosts());
  for (const host of struck) host.cpu.cores = share * needs.get(host);
  const during = run(seconds);
  for (const host of struck) host.cpu.cores = limitOf(host);
  const recovering = run(RECOVERY_SECONDS);
  const { overlay } = simulation.outcome().status;
  run(AFTER_SECONDS - RECOVERY_SECONDS);

  const { timeline, events, invariants } = simulation.outcome();
  const endSeconds = AT_SECONDS + seconds;
  const podsOf = ({ angels, helpers }) => angels + helpers;
  const since = (second, pattern) =>
    events.filter((event) => event.second >= second && pattern.test(event.message)).map(({ message }) => message);
  return {
    /** The work of all processes, over what they did before. */
    work: Math.max(total(during), total(recovering)) / total(needs),
    worstContinuityDuring: Math.min(...timeline.slice(AT_SECONDS, endSeconds + 3).map((point) => point.continuity)),
    lateSeconds: timeline
      .slice(endSeconds + RECOVERY_SECONDS)
      .flatMap((point) => (point.continuity < 100 ? point.second - endSeconds : [])),
    addedPods: Math.max(...timeline.slice(AT_SECONDS).map(podsOf)) - podsOf(timeline[AT_SECONDS - 1]),
    penalties: [
      ...since(AT_SECONDS, /blacklisted/),
      ...since(endSeconds + RECOVERY_SECONDS, /is expelled/),
      ...["expelledEdges", "overstatedEdges"].filter((field) => overlay[field] > 0),
    ],
    broken: invariants.filter(({ outcome }) => outcome === "broken"),
    events,
    timeline,
  };
}
