// No fault of one source may cost a viewer a byte, while the other is ready to take over.
import { describe, expect, test } from "vitest";
import { MisconductReport_Kind } from "../../proto/generated/halocast/v1/session.ts";
import { seededRandom, shuffled } from "../../common/base/random.ts";
import { MAX_TERMS } from "../../sidecar/core/protocol/lineage.ts";
import { DEPTH } from "../../sidecar/grpc/testing/fuzzer.ts";
import { TOPOLOGY_NAMES } from "../../topologies/index.ts";
import { EDGES, FailoverTrial, SOURCE_FAULTS } from "../testing/failover-trial.ts";
import { busiest } from "../testing/test-swarm.ts";

const SEEDS = Array.from({ length: Math.ceil(DEPTH) }, (_, index) => index + 1);

function expectExact(trial) {
  expect(trial.edges).toHaveLength(EDGES);
  expect(trial.breaks).toEqual({});
  expect(trial.invariants.verdicts().filter(({ outcome }) => outcome !== "held")).toEqual([]);
}

function ready(seed, options) {
  const trial = new FailoverTrial(seed, options);
  trial.runUntilReady();
  return trial;
}

/** Collects the edges that connect to the store before they subscribe in a second term, and so before a block is overdue. */
function connectingEarly(trial) {
  const [connected, subscribed] = [new Set(), new Set()];
  trial.onAction = (host, { type, peer, subscription }) => {
    if (subscription?.epoch === 2) subscribed.add(host);
    if (type === "preconnect" && peer.role === "store" && !subscribed.has(host)) connected.add(host);
  };
  return connected;
}

describe.each(TOPOLOGY_NAMES)("%s", (topology) => {
  test.each(SEEDS)(
    "every edge plays the exact stream through each fault of each source, in the order of seed %i",
    (seed) => {
      const trial = ready(seed, { topology });
      const faults = Object.keys(SOURCE_FAULTS).flatMap((fault) => ["active", "standby"].map((duty) => [duty, fault]));
      const random = seededRandom(seed + 1000 * TOPOLOGY_NAMES.indexOf(topology));
      for (const [duty, fault] of shuffled(faults, random)) {
        trial.run(Math.round(1000 * random()));
        const atMs = trial.nowMs;
        SOURCE_FAULTS[fault](trial, trial[duty]);
        trial.runUntilReady();
        expect(trial.breaks, `after the ${duty} source ${fault} at ${atMs} ms`).toEqual({});
      }
      trial.run(3000);
      expectExact(trial);
      expect([trial.blacklisted, trial.source.driver.epoch > 6]).toEqual([[], true]);
    },
  );

  test("the only source hands over to a successor that starts after it was told to stop", () => {
    const trial = new FailoverTrial(1, { topology, replicas: 1 });
    const old = trial.source;
    old.host.leave();
    trial.run(4000);
    const successor = trial.addSource();
    trial.run(12_000);
    expect([old.host.isAlive, trial.active === successor]).toEqual([false, true]);
    expectExact(trial);
  });
});

test.each(["is killed", "is told to stop", "loses its node", "loses its registrar"])(
  "edges behind NATs, which reach both sources at one address, lose nothing when the active source %s",
  (fault) => {
    const outsideAddresses = { source: "registrar:7400", store: "cloud:7401" };
    const trial = ready(1, { outsideAddresses, nats: ["public", "cone", "cone", "symmetric"] });
    for (let round = 0; round < 2; round++) {
      trial.run(10_000);
      SOURCE_FAULTS[fault](trial, trial.active);
      trial.runUntilReady();
    }
    trial.run(3000);
    expectExact(trial);
  },
);

test("the check finds what a lost source costs without a standby", () => {
  const trial = new FailoverTrial(1, { replicas: 1 });
  SOURCE_FAULTS["is killed"](trial, trial.source);
  trial.run(8000);
  expect(Object.keys(trial.breaks)).toHaveLength(EDGES);
});

describe.each(["MultiTree", "Hypercube"])("in a %s", (topology) => {
  test.each(["loses its registrar", "is killed"])("no edge moves when the active source %s", (fault) => {
    const trial = ready(1, { topology });
    trial.run(20_000);
    const { overlay } = trial;
    SOURCE_FAULTS[fault](trial, trial.active);
    trial.run(5000);
    expect([trial.report().edges, trial.overlay]).toEqual([EDGES, overlay]);
    expectExact(trial);
  });
});

test.each(["loses its registrar", "is killed"])("a ban and a revocation hold after the active source %s", (fault) => {
  const trial = ready(1);
  const cheat = busiest(trial);
  const revoked = trial.edges.find((edge) => edge !== cheat);
  cheat.turn("Forge");
  // The operator reaches only the active source.
  trial.active.steer({ ...trial.active.driver.settings, revoked: [revoked.contact.id] });
  trial.run(8000);
  expect([trial.blacklisted, trial.report().edges]).toEqual([[cheat.contact.id], 10]);

  SOURCE_FAULTS[fault](trial, trial.active);
  for (const edge of [cheat, revoked]) edge.kill();
  const again = [cheat, revoked].map(({ contact }) => trial.add(contact.id, "edge"));
  trial.run(5000);
  expect(again.map(({ peer }) => peer.ready)).toEqual([false, false]);
  expect(trial.report()).toMatchObject({ edges: 10, blacklistedEdges: 1 });
});

test.each([
  ["not accused of withholding the blocks that it had to catch up on", 2000, 2500, false],
  ["accused of withholding later blocks", 3500, 2500, true],
  ["accused if it says that it has held a block for over 4 s", 2000, 6000, true],
])("after a takeover an edge is %s", (_name, afterMs, heldMs, isWarned) => {
  const trial = ready(1, { latencyMs: 8000 });
  const parent = busiest(trial);
  trial.active.host.kill();
  trial.run(afterMs);
  const { sequence } = parent.played.at(-1);
  trial.run(heldMs);
  const value = { parent: parent.contact.id, kind: MisconductReport_Kind.WITHHELD, sequence };
  for (const child of trial.edges) trial.say(child, { $case: "misconductReport", value }, 0);
  trial.run(1000);
  expect(trial.findings.some(({ type, id }) => type === "warned" && id === parent.contact.id)).toBe(isWarned);
});

test.each([
  ["connect to the store before they are back, when the active source", "is killed", false, EDGES],
  ["leave the store alone when the active source", "loses its registrar", false, 0],
  ["leave the store alone if they have a session with the standby, when the active source", "is killed", true, 0],
])("outside edges %s %s", (_name, fault, hasService, count) => {
  const outsideAddresses = { source: "registrar:7400", store: "cloud:7401" };
  const trial = new FailoverTrial(1, { outsideAddresses, nats: ["public"], hasService, delayMs: 100, latencyMs: 8000 });
  trial.run(15_000);
  const connected = connectingEarly(trial);
  SOURCE_FAULTS[fault](trial, trial.active);
  trial.run(2000);
  expect(trial.report().edges).toBe(EDGES);
  expect(connected.size).toBe(count);
});

test("an edge that dials a new term while blocks of the old one still come connects to the store as it joins", () => {
  const outsideAddresses = { source: "registrar:7400", store: "cloud:7401" };
  // In a mesh, blocks are on their way for longer than the dial takes.
  const trial = new FailoverTrial(1, {
    outsideAddresses,
    nats: ["public"],
    hasService: false,
    topology: "Mesh",
    latencyMs: 8000,
  });
  trial.run(15_000);
  const connected = connectingEarly(trial);
  trial.active.host.kill();
  trial.run(3000);
  expect(connected.size).toBe(EDGES);
});

test("with unlike bytes, every edge goes on in one new log", () => {
  const trial = ready(1);
  trial.standby.media.isUnlike = true;
  trial.active.host.kill();
  trial.run(5000);
  const logsOf = ({ played }) => [...new Set(played.map(({ epoch }) => epoch))];
  expect(trial.edges.map(logsOf)).toEqual(Array(EDGES).fill([1, 2]));
  expect(Object.values(trial.breaks)).toEqual(
    Array(EDGES).fill([expect.objectContaining({ bytes: expect.any(Number) })]),
  );
});

test("a source whose input is impaired hands over once, even if the other's proves to be impaired too", () => {
  const trial = ready(1);
  const { active, standby } = trial;
  active.media.isUnlike = standby.media.isUnlike = standby.media.isImpaired = true;
  trial.run(16_000);
  expect(standby.driver.state.obstacle).toBe("its input has a fault");
  [active.media.isImpaired, standby.media.isImpaired] = [true, false];
  trial.run(17_000);
  expect(trial.active === standby).toBe(true);
  // The new standby has not found its obstacle again yet.
  [active.media.isImpaired, standby.media.isImpaired] = [false, true];
  trial.run(25_000);
  expect([trial.active === standby, trial.source.driver.epoch]).toEqual([true, 2]);
});

test("a successor without input that takes over from a crashed source is not ready until it has input", () => {
  const trial = new FailoverTrial(1, { replicas: 1 });
  const [old, successor] = [trial.source, trial.addSource()];
  successor.media.setInputUp(false);
  trial.run(3000);
  old.host.kill();
  trial.run(3000);
  expect([successor.driver.isActive, successor.driver.isReady]).toEqual([true, false]);
  successor.media.setInputUp(true);
  trial.run(500);
  expect(successor.driver.isReady).toBe(true);
});

test("a standby that is itself cut off from everyone does not take over", () => {
  const trial = ready(1);
  const { active, standby } = trial;
  trial.cut(standby, () => true);
  trial.run(20_000);
  expect([active.driver.isActive, standby.driver.isActive, trial.source.driver.epoch]).toEqual([true, false, 1]);
  expect(standby.driver.state.obstacle).toBe("it does not hear the active source");
});

test("a source that comes back from a hang steps down, and becomes the standby", () => {
  const trial = ready(1);
  const { active, standby } = trial;
  active.host.freeze();
  trial.run(3000);
  active.host.thaw();
  trial.runUntilReady();
  expect([trial.active === standby, trial.standby === active, trial.source.driver.epoch]).toEqual([true, true, 2]);
  expectExact(trial);
});

test("the only source waits for no successor for ever", () => {
  const trial = new FailoverTrial(1, { replicas: 1 });
  const { host } = trial.source;
  host.leave();
  trial.run(19_000);
  expect(host.isAlive).toBe(true);
  expectExact(trial);
  trial.run(2000);
  expect(host.isAlive).toBe(false);
});

test.each([
  ["edges join", (trial) => trial.addEdges(4)],
  ["the input pauses", (trial) => (trial.inputUp = false)],
])("a standby that has long been cut off from the active source does not take over when %s", (_name, disturb) => {
  const trial = ready(1);
  trial.cut(trial.standby, ({ contact }) => contact.role === "source");
  trial.run(4000);
  disturb(trial);
  trial.run(3000);
  expect(trial.source.driver.epoch).toBe(1);
  trial.active.host.freeze();
  trial.run(2500);
  expect(trial.source.driver.epoch).toBe(2);
});

test.each([1500, 5000, 16_000])("the store and a quarter of the edges cause no takeover by pausing for %i ms", (ms) => {
  const trial = ready(1);
  const paused = [trial.nodes.get("store"), ...trial.edges.slice(-EDGES / 4)];
  for (const host of paused) host.freeze();
  trial.run(ms);
  for (const host of paused) host.thaw();
  trial.run(3000);
  expect([trial.source.driver.epoch, trial.report().edges]).toEqual([1, EDGES]);
});

test("revoking a quarter of the edges causes no takeover", () => {
  const trial = ready(1);
  trial.configure({ revoked: trial.edges.slice(-EDGES / 4).map(({ contact }) => contact.id) });
  trial.run(5000);
  expect([trial.source.driver.epoch, trial.report().edges]).toEqual([1, 0.75 * EDGES]);
});

test("edges lose nothing in more takeovers than a lineage holds, by sources whose clocks are hours apart", () => {
  const trial = ready(1, { hasSkew: true });
  for (let count = 0; count <= MAX_TERMS; count++) {
    SOURCE_FAULTS["is killed"](trial, trial.active);
    trial.runUntilReady();
  }
  expectExact(trial);
});

test("after a restart of the registrar, the loss of the standby moves no edge", () => {
  const trial = ready(1);
  trial.run(20_000);
  SOURCE_FAULTS["loses its registrar"](trial, trial.active);
  const { overlay } = trial;
  trial.standby.host.freeze();
  trial.run(5000);
  expect([trial.dropped, trial.report().edges, trial.overlay]).toEqual([[], EDGES, overlay]);
  expectExact(trial);
});

test("a standby whose registrar has restarted still hears that the peers are cut off from the active source", () => {
  const trial = ready(1);
  // This makes the standby begin a round of pre-votes.
  const heal = trial.cut(trial.standby, ({ contact }) => contact.role === "source");
  trial.run(1000);
  heal();
  SOURCE_FAULTS["loses its registrar"](trial, trial.standby);
  trial.cut(trial.active, ({ contact }) => contact.role !== "source");
  trial.run(4000);
  expect(trial.source.driver.epoch).toBe(2);
  expectExact(trial);
});

test("after a takeover, a few edges that are cut off from the active source rejoin by way of the standby", () => {
  const trial = ready(1);
  SOURCE_FAULTS["is killed"](trial, trial.active);
  trial.runUntilReady();
  const few = trial.edges.slice(-2);
  trial.cut(trial.active, (host) => few.includes(host));
  trial.run(6000);
  expect([trial.source.driver.epoch, trial.report().edges]).toEqual([2, EDGES]);
});
