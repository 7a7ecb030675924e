import { describe, expect, test } from "vitest";
import { mostSubscribed, expectFlawless, settled, TestSwarm } from "../testing/test-swarm.ts";

const SEEDS = [1, 2, 3];

describe.each(SEEDS)("seed %i", (seed) => {
  test("edges with ample upload take one copy from the cloud, without duplicates", () => {
    const swarm = settled(seed, 24);
    const before = swarm.edges.map((edge) => edge.duplicates);
    expect(swarm.measure(5000).cloud).toBeCloseTo(1, 1);
    expect(swarm.edges.map((edge) => edge.duplicates)).toEqual(before);
    expectFlawless(swarm);
  });

  test("the store serves what weak edges cannot, until an angel takes it over and leaves again", () => {
    const swarm = settled(seed, 12, { uploadBps: { edge: 1.2e6 } });
    const alone = swarm.measure(4000);
    expect(alone.store).toBeGreaterThan(3);
    expect(alone.cloud).toBeLessThan(1.15 * 12 * 0.4);

    const angel = swarm.add("angel", "angel");
    swarm.run(2000);
    const helped = swarm.measure(4000);
    expect(helped.store).toBe(0);
    expect(helped.cloud).toBeCloseTo(alone.cloud, 0);

    swarm.configure({ draining: ["angel"] });
    swarm.run(2000);
    expect(angel.peer.children).toBe(0);
    expect(swarm.report().pods).toContainEqual({ id: "angel", role: "angel", children: 0 });
    expectFlawless(swarm);
  });

  test("children go back from the cloud to the edges when their upload rises", () => {
    const swarm = settled(seed, 12, { uploadBps: { edge: 0.5e6 } });
    swarm.add("angel", "angel");
    swarm.run(3000);
    swarm.configure({ uploadBps: { edge: 3e6 } });
    swarm.run(4000);
    expect(swarm.measure(3000).cloud).toBeCloseTo(1, 1);
    expectFlawless(swarm);
  });

  test("survivors miss nothing when a third of the edges are killed at once", () => {
    const swarm = settled(seed, 24);
    for (const edge of swarm.edges.filter((_, index) => index % 3 === 0)) edge.kill();
    swarm.run(5000);
    expect(swarm.measure(3000).cloud).toBeCloseTo(1, 1);
    expectFlawless(swarm);
  });

  test("a frozen parent is probed and demoted, and those it starved are not", () => {
    const swarm = settled(seed, 24);
    const frozen = mostSubscribed(swarm);
    frozen.freeze();
    swarm.run(3000);
    expect([swarm.demoted, swarm.dropped]).toEqual([[frozen.contact.id], [frozen.contact.id]]);
    expect(swarm.edges.filter((edge) => !edge.isFrozen).flatMap((edge) => edge.parents)).not.toContain(frozen);
    swarm.run(3000);
    expectFlawless(swarm);
  });

  test("a child moves off a link that swallows blocks, and its parent stays a member", () => {
    const swarm = settled(seed, 12);
    const child = swarm.edges[5];
    const parent = child.parents.find(({ contact }) => contact.role === "edge");
    swarm.blackHoles.add(`${parent.contact.id}>${child.contact.id}`);
    swarm.run(3500);
    expect(child.parents).not.toContain(parent);
    const secondsOnIt = Array.from({ length: 40 }, () => (swarm.run(1000), child.parents.includes(parent)));
    expect(secondsOnIt.filter(Boolean).length).toBeLessThan(6);
    expect([swarm.demoted, swarm.dropped]).toEqual([[], []]);
    expectFlawless(swarm);
  });

  test("an edge that every parent fails lives on the store's last chance", () => {
    const swarm = settled(seed, 6);
    const [cutOff] = swarm.edges;
    for (const id of swarm.nodes.keys()) if (id !== "store") swarm.blackHoles.add(`${id}>${cutOff.contact.id}`);
    swarm.run(10_000);
    expect(cutOff.received.store).toBeGreaterThan(200);
    expectFlawless(swarm);
  });

  test("a leaving edge stays until its children have moved, and nobody needs the store", () => {
    const swarm = settled(seed, 16);
    const leaver = mostSubscribed(swarm);
    leaver.leave();
    swarm.run(1);
    expect(leaver.isAlive).toBe(true);
    expect(swarm.measure(3000).store).toBeLessThan(0.01);
    expect(leaver.isAlive).toBe(false);
    expectFlawless(swarm);
  });

  test("a store and two angels that are evicted together work on until their successors have joined", () => {
    const swarm = new TestSwarm(seed, { uploadBps: { edge: 0.4e6, angel: 12e6, store: 4e6 } });
    const evicted = [swarm.nodes.get("store"), swarm.add("angel-0", "angel"), swarm.add("angel-1", "angel")];
    swarm.run(500);
    swarm.addEdges(12);
    swarm.run(6000);
    for (const pod of evicted) pod.leave();
    swarm.run(8000);
    expect(evicted.map(({ isAlive }) => isAlive)).toEqual([true, true, true]);
    expect(swarm.report().pods.map(({ id }) => id)).toEqual(["source"]);

    for (const { contact } of evicted) swarm.add(`next-${contact.id}`, contact.role);
    swarm.run(3000);
    expect(evicted.map(({ isAlive }) => isAlive)).toEqual([false, false, false]);
    expectFlawless(swarm);
  });

  test.for(["before", "after"])(
    "a store that is told to leave %s its successor joins still gives out the blocks that only it has",
    (order) => {
      // The source has nothing to spare, and the edges cannot help each other.
      const swarm = settled(seed, 4, { latencyMs: 8000, uploadBps: { edge: 0, source: 2.2e6 } });
      const store = swarm.nodes.get("store");
      for (const { contact } of swarm.edges) swarm.blackHoles.add(`store>${contact.id}`);
      swarm.run(1000);
      swarm.blackHoles.clear();
      const steps = [() => store.leave(), () => swarm.add("next-store", "store")];
      for (const step of order === "before" ? steps : steps.toReversed()) {
        step();
        swarm.run(500);
      }
      const received = store.received.source;
      swarm.run(9000);
      expectFlawless(swarm);
      // The source stopped feeding it when it was replaced.
      expect([store.isAlive, store.received.source]).toEqual([false, received]);
    },
  );

  test.for(["leave", "kill"])("a store has every block when its successor ends by %s", (end) => {
    const swarm = settled(seed, 4, { latencyMs: 8000, uploadBps: { edge: 0, source: 4.4e6 } });
    const successor = swarm.add("next-store", "store");
    swarm.run(2000);
    for (const { contact } of swarm.edges) swarm.blackHoles.add(`next-store>${contact.id}`);
    swarm.run(1000);
    successor[end]();
    swarm.run(10_000);
    expect(successor.isAlive).toBe(false);
    expectFlawless(swarm);
  });

  test("edges follow a restarted source into its new epoch", () => {
    const swarm = settled(seed, 12);
    swarm.nodes.get("source").kill();
    swarm.run(1500);
    swarm.startSource();
    swarm.run(8000);
    expect(new Set(swarm.edges.map((edge) => edge.played.at(-1).epoch))).toEqual(new Set([2]));
    expect(swarm.measure(3000).cloud).toBeCloseTo(1, 1);
    expectFlawless(swarm);
  });

  test("the stripe count and the store can change while streaming", () => {
    const swarm = settled(seed, 10, { uploadBps: { edge: 1.6e6 } });
    swarm.configure({ stripes: 6 });
    swarm.run(3000);
    swarm.add("next-store", "store");
    swarm.run(500);
    swarm.nodes.get("store").leave();
    swarm.run(4000);
    expect(swarm.report().shape.stripes).toBe(6);
    expect(swarm.nodes.get("next-store").peer.children).toBeGreaterThan(0);
    expectFlawless(swarm);
  });

  test("steady churn costs no block", () => {
    const swarm = settled(seed, 20);
    for (let step = 0; step < 30; step++) {
      const victim = swarm.edges[Math.floor(swarm.random() * swarm.edges.length)];
      if (step % 2 === 0) victim.kill();
      else victim.leave();
      swarm.addEdges(1, { uploadBps: swarm.random() * 5e6 });
      swarm.run(400);
    }
    swarm.run(2000);
    expectFlawless(swarm);
  });
});

test("a stream at twice its nominal rate is measured, and no edge exceeds its upload meanwhile", () => {
  const swarm = settled(1, 12, { nominalBitrateBps: 1e6, uploadBps: { edge: 1.2e6 } });
  expect(swarm.report().bitrateBps / 2e6).toBeCloseTo(1, 1);
  for (const { sends } of swarm.edges) {
    const mostInTwoSeconds = Math.max(
      ...sends.map((from) => sends.filter((at) => at >= from && at < from + 2000).length),
    );
    expect((mostInTwoSeconds - 1) * swarm.payloadBytes * 8).toBeLessThanOrEqual(1.2e6 * 2.5);
  }
  expectFlawless(swarm);
});

test("a source with upload for one copy reaches the trees through the store", () => {
  const swarm = settled(1, 8, { uploadBps: { source: 2.2e6 } });
  expect(swarm.measure(3000).cloud).toBeCloseTo(1, 1);
  expectFlawless(swarm);
});

test("a helper takes over the root peers that a short deadline needs", () => {
  const swarm = settled(1, 30, { latencyMs: 180, stripes: 4, uploadBps: { source: 4.2e6, edge: 4e6 } });
  expect(swarm.report().shape.depth).toBeLessThanOrEqual(2);
  expect(swarm.measure(2000).store).toBeGreaterThan(5);
  swarm.add("helper", "helper");
  swarm.run(3000);
  const helped = swarm.measure(2000);
  expect(helped.store).toBeLessThan(0.1);
  expect(helped.cloud).toBeLessThan(6);
});

test("blocks that nobody can supply are skipped and counted, and playout goes on", () => {
  const swarm = settled(1, 3);
  const [edge] = swarm.edges;
  for (const id of swarm.nodes.keys()) swarm.blackHoles.add(`${id}>${edge.contact.id}`);
  swarm.run(5000);
  swarm.blackHoles.clear();
  swarm.run(5000);
  const skipped = edge.played.at(-1).sequence - edge.played[0].sequence + 1 - edge.played.length;
  expect(skipped).toBeGreaterThan(80);
  expect(edge.missed).toBeGreaterThanOrEqual(skipped);
  expect(swarm.report().traffic.missedBlocks).toBe(swarm.edges.reduce((sum, { missed }) => sum + missed, 0));
  expect(swarm.nowMs - edge.played.at(-1).timestampMs).toBeLessThan(500);
});

test("a pause in the input causes no fault report, loss or change of tuning", () => {
  const swarm = settled(1, 8);
  const { bitrateBps } = swarm.report();
  swarm.inputUp = false;
  swarm.run(10_000);
  swarm.inputUp = true;
  swarm.run(3000);
  expect([swarm.findings, swarm.dropped]).toEqual([[], []]);
  expect(swarm.report().bitrateBps).toBe(bitrateBps);
  expectFlawless(swarm);
});

test("a store that gets no successor goes after twenty seconds", () => {
  const swarm = settled(1, 3);
  const store = swarm.nodes.get("store");
  store.leave();
  expect([19_000, 2000].map((ms) => (swarm.run(ms), store.isAlive))).toEqual([true, false]);
  expectFlawless(swarm);
});

test("an edge takes its upload and zone from its node, live, and keeps them for a source that restarts alone", () => {
  const swarm = new TestSwarm(1);
  const [weak, plain, flagged] = [{ node: "a" }, { node: "constructor" }, { node: "a", uploadBps: 9e6 }].flatMap(
    (options) => swarm.addEdges(1, options),
  );
  const uploads = () => [weak, plain, flagged].map(({ peer }) => peer.config.uploadBps);
  swarm.run(3000);
  swarm.configure({ nodes: { sites: { a: { zone: "north", uploadBps: 1e6 } } } });
  swarm.run(3000);
  expect([uploads(), weak.peer.config.site.zone]).toEqual([[1e6, 2.5e6, 9e6], "north"]);
  expectFlawless(swarm);

  swarm.nodes.get("source").kill();
  delete swarm.settings.nodes;
  swarm.startSource();
  swarm.run(3000);
  expect(uploads()).toEqual([1e6, 2.5e6, 9e6]);
  swarm.configure({ nodes: { sites: {} } });
  swarm.run(500);
  expect(uploads()).toEqual([2.5e6, 2.5e6, 9e6]);
});

test("the levels of the trees add up to every edge on every stripe", () => {
  const { levels, depth } = settled(1, 12).report().shape;
  expect([levels.length, levels[0], levels.reduce((a, b) => a + b)]).toEqual([depth, 16, 12 * 16]);
});

test("a seed replays exactly", () => {
  const story = () => settled(7, 8).edges.map(({ received, sends }) => ({ received, sends }));
  expect(story()).toEqual(story());
});

test("an overloaded store still passes a weak source's stripes to the trees", () => {
  const swarm = settled(1, 12, { uploadBps: { source: 2.3e6, store: 6e6, edge: 1e6 } });
  expect(swarm.measure(5000).edge).toBeGreaterThan(5);
});

test("a passing fault on some links does not hide a lack of upload", () => {
  const swarm = settled(1, 12);
  for (const parent of swarm.edges.slice(0, 3)) {
    for (const child of swarm.edges) swarm.blackHoles.add(`${parent.contact.id}>${child.contact.id}`);
  }
  swarm.run(2000);
  swarm.blackHoles.clear();
  swarm.configure({ uploadBps: { edge: 1e6 } });
  swarm.run(2000);
  expect(swarm.report().shape.unparented / 16).toBeGreaterThan(4);
});
