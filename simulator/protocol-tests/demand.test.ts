import { describe, expect, test } from "vitest";
import { topologiesOr } from "../../e2e/support/matrix.ts";
import { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import { FailoverTrial, SOURCE_FAULTS } from "../testing/failover-trial.ts";
import { run } from "../testing/run-scenario.ts";
import { settled } from "../testing/test-swarm.ts";

const ON_DEMAND = { lingerMs: 10_000, mayLend: false };
const LENDING = { ...ON_DEMAND, mayLend: true };
const OUTSIDE = { source: "192.0.2.1:7400", store: "192.0.2.2:7400" };

/** A swarm on demand whose edges are all idle. */
const idleSwarm = (seed, edges, settings, options) =>
  settled(seed, edges, { onDemand: ON_DEMAND, ...settings }, { isWatched: false, ...options });

const receivedBy = ({ received }) => Object.values(received).reduce((a, b) => a + b);
const breaksOf = ({ played }) => played.filter((block, i) => i > 0 && block.sequence !== played[i - 1].sequence + 1);

function watch(edges, isWatched = true) {
  for (const edge of edges) edge.setWatched(isWatched);
}

/** These edges have played up to now with no loss, and nobody has been blamed or dropped. */
function expectPlaying(swarm, edges) {
  expect(swarm.invariants.verdicts().filter(({ outcome }) => outcome !== "held")).toEqual([]);
  expect({ dropped: swarm.dropped, demoted: swarm.demoted }).toEqual({ dropped: [], demoted: [] });
  for (const { contact, missed, played } of edges) {
    expect({ id: contact.id, missed }).toEqual({ id: contact.id, missed: 0 });
    expect(swarm.nowMs - played.at(-1).timestampMs).toBeLessThan(swarm.settings.latencyMs);
  }
}

describe.each(topologiesOr("MultiTree", "Hypercube", "Mesh"))("%s on demand", (topology) => {
  test("idle edges take nothing, and one that wakes plays from a keyframe within two round trips", () => {
    const swarm = idleSwarm(1, 12, { topology });
    swarm.run(40_000);
    expect(swarm.edges.map(receivedBy)).toEqual(Array(12).fill(0));
    expect(swarm.report()).toMatchObject({
      edges: 12,
      demand: { watchingEdges: 0, idleEdges: 12 },
      playout: { stalledEdges: 0, stalledMs: 0, unsettledEdges: 0, lostEdges: [] },
    });
    const watchers = swarm.edges.slice(0, 6);
    for (const edge of watchers) {
      watch([edge]);
      swarm.run(100);
      expect(edge.played[0].entryPoint).toBeDefined();
      swarm.run(600);
    }
    swarm.run(15_000);
    expectPlaying(swarm, watchers);
    expect(watchers.flatMap(breaksOf)).toEqual([]);
    expect(swarm.edges.slice(6).map(receivedBy)).toEqual(Array(6).fill(0));
    expect(swarm.report()).toMatchObject({ demand: { watchingEdges: 6 }, playout: { stalledMs: 0 } });
    expect(swarm.measure(5000).cloud).toBeLessThan(1.5);
  });

  test("the children of edges that go idle lose nothing, and those edges can watch again", () => {
    const swarm = idleSwarm(2, 16, { topology }, { isWatched: true });
    swarm.run(8000);
    const [going, staying] = [[], swarm.edges.toSorted((a, b) => b.sends.length - a.sends.length)];
    for (let round = 0; round < 3; round++) {
      going.push(...staying.splice(0, 2));
      watch(going, false);
      swarm.run(3000);
    }
    const before = going.map(receivedBy);
    swarm.run(10_000);
    expect(going.map(receivedBy)).toEqual(before);
    expect(staying.flatMap(breaksOf)).toEqual([]);
    expect(swarm.measure(3000).cloud).toBeLessThan(1.5);
    watch(going);
    swarm.run(10_000);
    expectPlaying(swarm, swarm.edges);
    expect(swarm.report().playout.stalledMs).toBe(0);
  });

  test("viewers who come and go at random cost the others nothing, also on shared LANs", () => {
    const uploadBps = { source: 8e6, store: 100e6, edge: 5e6, angel: 20e6, helper: 20e6 };
    const swarm = idleSwarm(3, 6, { topology, uploadBps, outsideAddresses: OUTSIDE });
    for (const zone of ["leeds", "york"]) swarm.addEdges(4, { isWatched: false, nat: "cone", zone });
    swarm.run(5000);
    const steady = swarm.edges.filter((_, index) => index % 4 === 0);
    const zapping = swarm.edges.filter((edge) => !steady.includes(edge));
    watch(steady);
    for (let step = 0; step < 60; step++) {
      watch([zapping[Math.floor(swarm.random() * zapping.length)]], swarm.random() < 0.5);
      swarm.run(20 + 900 * swarm.random());
    }
    watch(zapping);
    swarm.run(6000);
    expectPlaying(swarm, swarm.edges);
    expect(steady.flatMap(breaksOf)).toEqual([]);
  });

  test("delivery can be edited both ways on a running channel", () => {
    const swarm = settled(4, 8, { topology }, { isWatched: false });
    const [watcher, ...others] = swarm.edges;
    watch([watcher]);
    swarm.configure({ onDemand: ON_DEMAND });
    swarm.run(2000);
    const before = others.map(receivedBy);
    swarm.run(5000);
    expect(others.map(receivedBy)).toEqual(before);
    swarm.configure({ onDemand: undefined });
    swarm.run(8000);
    expectPlaying(swarm, swarm.edges);
    expect(breaksOf(watcher)).toEqual([]);
    expect(swarm.report().demand).toBeUndefined();
  });

  /** Eight watchers that can each pass on a quarter of the stream, and eight idle edges that could send two copies. */
  function shortOfUpload(seed, onDemand, ofWatchers, ofIdle) {
    const swarm = idleSwarm(
      seed,
      8,
      { topology, onDemand, outsideAddresses: OUTSIDE },
      { uploadBps: 4.2e6, ...ofIdle },
    );
    const idle = swarm.edges;
    const watchers = swarm.addEdges(8, { isWatched: true, uploadBps: 0.53e6, ...ofWatchers });
    swarm.run(20_000);
    return { swarm, idle, watchers };
  }

  test("idle edges lend when watchers lack upload, take less than they send, and are released", () => {
    const alone = shortOfUpload(5, ON_DEMAND).swarm.measure(5000).cloud;
    const { swarm, idle, watchers } = shortOfUpload(5, LENDING);
    expect(swarm.measure(5000).cloud).toBeLessThan(alone / 2);
    expect(swarm.report().demand.lendingEdges).toBeGreaterThan(0);
    const sum = (count) => idle.reduce((total, edge) => total + count(edge), 0);
    expect(sum(({ sends }) => sends.length)).toBeGreaterThan(2 * sum(receivedBy));
    expect(idle.flatMap(({ played }) => played)).toEqual([]);
    expectPlaying(swarm, watchers);

    watch(watchers.slice(1), false);
    swarm.run(10_000);
    expect(swarm.report().demand).toMatchObject({ watchingEdges: 1, lendingEdges: 0, wantedLenders: 0 });
    expect(swarm.measure(2000).cloud).toBeCloseTo(1, 1);
    expectPlaying(swarm, watchers.slice(0, 1));
  });

  test("watchers lose nothing when a lender dies, wakes or withholds", () => {
    const { swarm, idle, watchers } = shortOfUpload(6, LENDING);
    const [dying, waking, cheating] = idle.toSorted((a, b) => b.sends.length - a.sends.length);
    expect(cheating.sends.length).toBeGreaterThan(0);
    dying.kill();
    swarm.run(3000);
    cheating.turn("Withhold");
    swarm.run(20_000);
    expect(swarm.isReliedOn(cheating)).toBe(false);
    watch([waking]);
    swarm.run(5000);
    expect(swarm.verdictsOn([...watchers, waking])).toEqual([]);
    expect([...watchers, waking].map(({ missed }) => missed)).toEqual(Array(9).fill(0));
    expect(swarm.nowMs - waking.played.at(-1).timestampMs).toBeLessThan(swarm.settings.latencyMs);
  });

  test("an idle edge that no watcher can reach does not lend", () => {
    const { swarm, idle, watchers } = shortOfUpload(7, LENDING, { nat: "symmetric" }, { nat: "symmetric" });
    expect(idle.map(receivedBy)).toEqual(Array(8).fill(0));
    expect(swarm.report().demand.wantedLenders).toBeGreaterThan(0);
    expectPlaying(swarm, watchers);
  });

  test.each(["is killed", "is told to stop", "loses its node", "loses its registrar"])(
    "when the source %s, watchers behind lenders lose no byte, and idle edges can still wake",
    (fault) => {
      const edgeOptions = (index) => ({ isWatched: index < 6, uploadBps: index < 6 ? 0.8e6 : 4.2e6 });
      const trial = new FailoverTrial(8, { topology, onDemand: LENDING, edgeOptions });
      trial.runUntilReady();
      trial.run(15_000);
      expect(trial.report().demand.lendingEdges).toBeGreaterThan(0);
      SOURCE_FAULTS[fault](trial, trial.active);
      trial.run(12_000);
      expect(trial.report()).toMatchObject({ edges: 12, demand: { watchingEdges: 6 } });
      watch(trial.edges);
      trial.run(4000);
      expect(trial.breaks).toEqual({});
      expect(trial.verdictsOn(trial.edges)).toEqual([]);
    },
  );
});

test("an idle edge exchanges under 1% of a 512k stream, and runs a few times a minute", () => {
  const swarm = idleSwarm(1, 2, { nominalBitrateBps: 512e3 });
  const [edge, zapper] = swarm.edges;
  let [bytes, wakeUps] = [0, 0];
  /** The headers of gRPC, HTTP/2, TLS, TCP and IP, and an acknowledgement. */
  const OVERHEAD = 150;
  const [advance, hear] = [edge.peer.advance, edge.peer.onRegistrarMessage].map((call) => call.bind(edge.peer));
  edge.peer.advance = (nowMs) => {
    const actions = advance(nowMs);
    for (const { message } of actions) bytes += message ? PeerMessage.encode(message).finish().length + OVERHEAD : 0;
    wakeUps++;
    return actions;
  };
  edge.peer.onRegistrarMessage = (message, nowMs) => {
    bytes += RegistrarMessage.encode(message).finish().length + OVERHEAD;
    return hear(message, nowMs);
  };
  for (let step = 0; step < 20; step++) {
    swarm.payloadBytes = 1600 + 15 * step;
    watch([zapper], step % 2 === 0);
    swarm.run(3000);
  }
  expect(bytes).toBeGreaterThan(0);
  expect((8 * bytes) / 60).toBeLessThan(0.002 * 512e3);
  expect(wakeUps).toBeLessThan(20);
});

test("an edge that pushes counts as watched, and hands that over when it goes", () => {
  const swarm = idleSwarm(
    1,
    3,
    { pushes: [{ url: "udp://239.0.0.1:1", zone: "", fromEveryEdge: false }] },
    { zone: "a" },
  );
  const [first, second, third] = swarm.edges;
  expect([first, second, third].map(({ peer }) => peer.isIdle)).toEqual([false, true, true]);
  first.kill();
  swarm.run(1000);
  expectPlaying(swarm, [second]);
  expect(receivedBy(third)).toBe(0);
});

test("an edge that sends no Demand is always watched", () => {
  const swarm = idleSwarm(1, 2, {}, { isWatched: undefined });
  expectPlaying(swarm, swarm.edges);
});

test("a viewer of an edge that cannot wake counts as stalled, and an idle edge that hangs is dropped", () => {
  const swarm = idleSwarm(1, 3);
  const [cutOff, starved, hung] = swarm.edges;
  const stateOf = (edge) => {
    let state;
    edge.act((nowMs) => (state = edge.peer.playoutClockAt(nowMs).stateAt(nowMs)));
    swarm.run(1);
    return state;
  };
  expect(stateOf(cutOff)).toBe("idle");
  swarm.network.cuts.add((a, b) => a === cutOff.place || b === cutOff.place);
  for (const parent of ["source", "store"]) swarm.blackHoles.add(`${parent}>${starved.contact.id}`);
  hung.freeze();
  watch([cutOff, starved]);
  swarm.run(4500);
  expect([cutOff, starved].map(stateOf)).toEqual(["stalled", "stalled"]);
  expect(swarm.report().playout.stalledNames).toEqual([starved.contact.id]);
  swarm.run(17_000);
  expect(swarm.dropped).toContain(hung.contact.id);
});

test("an edge wakes from the source while the store is down, and goes back as far as it asks", () => {
  const swarm = idleSwarm(1, 2);
  const [far, near] = swarm.edges;
  far.setWatched(true, 4000);
  swarm.run(400);
  expect(swarm.nowMs - far.played[0].timestampMs).toBeGreaterThan(4400);
  expect(far.played[0].segmentStart).toBeDefined();
  swarm.nodes.get("store").kill();
  while (far.played.at(-1).sequence % 80 !== 10) swarm.run(5);
  watch([near]);
  swarm.run(200);
  expect(near.played[0].entryPoint).toBeDefined();
  swarm.run(3000);
  expectPlaying(swarm, [far, near]);
  expect([far, near].flatMap(breaksOf)).toEqual([]);
});

test("an edge that wakes just after it went idle goes on without a gap", () => {
  const swarm = idleSwarm(1, 1, {}, { isWatched: true });
  const [edge] = swarm.edges;
  while (edge.played.at(-1).sequence % 80 !== 10) swarm.run(5);
  watch([edge], false);
  swarm.run(500);
  expect(edge.peer.isIdle).toBe(true);
  watch([edge]);
  swarm.run(1000);
  expectPlaying(swarm, [edge]);
  expect(breaksOf(edge)).toEqual([]);
});

test("edges that begin to watch another channel give this one half of their upload, and lose nothing", () => {
  const swarm = idleSwarm(1, 8, {}, { isWatched: true, uploadBps: 2.4e6 });
  expect(swarm.measure(3000).cloud).toBeLessThan(1.2);
  for (const { uploadShares, peer } of swarm.edges) uploadShares.claim(() => undefined).setNeed(peer.config.bitrateBps);
  const before = swarm.edges.map(({ sends }) => sends.length);
  swarm.run(10_000);
  const sentStreams = swarm.edges.map(({ sends }, index) => (sends.length - before[index]) / 400);
  expect(Math.max(...sentStreams)).toBeLessThan(0.65);
  expectPlaying(swarm, swarm.edges);
});

test("an edge that changes its demand without pause is soon left watching, and is obeyed once it stops", () => {
  const swarm = idleSwarm(1, 1);
  const [edge] = swarm.edges;
  let wakes = 0;
  for (let step = 0; step < 200; step++) {
    wakes += Number(step % 2 === 0 && edge.peer.isIdle);
    watch([edge], step % 2 === 0);
    swarm.run(50);
    if (step % 2 === 0) expect(edge.peer.isIdle).toBe(false);
  }
  expect(wakes).toBeLessThan(25);
  swarm.run(1500);
  expect([edge.peer.isIdle, swarm.dropped]).toEqual([true, []]);
});

test("a message with an impossible share ends the session", () => {
  const swarm = idleSwarm(1, 1);
  swarm.say(swarm.edges[0], { $case: "demand", value: { isWatched: true, uploadShare: NaN } });
  expect(swarm.dropped).toEqual([swarm.edges[0].contact.id]);
});

describe("the operator", () => {
  const channel = { edge: { delivery: "OnDemand", linger: "2s", upload: "400k" } };
  const idle = { count: 60, watch: { until: "0s" } };
  const mostPods = ({ timeline }) => Math.max(...timeline.map(({ angels, helpers }) => angels + helpers));

  test("rents nothing for a channel that nobody watches, and calls it healthy", () => {
    const outcome = run({ channel, edges: [idle] });
    const verdicts = Object.fromEntries(outcome.status.conditions.map(({ type, status }) => [type, status]));
    expect(verdicts).toMatchObject({ Ready: "True", QoSMet: "True", ScalingLimited: "False" });
    expect(outcome.status).toMatchObject({ edges: 60, demand: { watching: 0, lending: 0, idle: 60 } });
    expect([mostPods(outcome), outcome.totals.cloudBytes]).toEqual([0, 0]);
  });

  test("rents for what too few lenders cannot carry, and the pods then relieve the store", () => {
    const edges = [{ ...idle, count: 10 }, { count: 30 }];
    const { timeline, totals } = run({ channel, lendUpload: true, edges });
    const { angel, store } = timeline.at(-1).cloudBps;
    expect(angel).toBeGreaterThan(3 * store);
    expect(timeline.at(-1).continuity).toBe(100);
    expect(totals.cloudBytes).toBeGreaterThan(totals.floorBytes);
  });

  test("rents pods for the edges that watch and gives them up afterwards, unless idle edges lend", () => {
    const fields = { channel, duration: "150s", edges: [idle, { count: 20, watch: { from: "10s", until: "50s" } }] };
    const [rented, lent] = [false, true].map((lendUpload) => run({ ...fields, lendUpload }));
    expect(mostPods(rented)).toBeGreaterThan(0);
    expect(rented.timeline.at(-1)).toMatchObject({ angels: 0, helpers: 0, watchingEdges: 0 });
    expect(mostPods(lent)).toBe(0);
    expect(lent.totals.cloudBytes).toBeLessThan(rented.totals.cloudBytes / 2);
    expect([rented, lent].map(({ totals }) => totals.continuity)).toEqual([100, 100]);
  });
});
