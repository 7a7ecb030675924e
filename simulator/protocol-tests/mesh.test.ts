import { describe, expect, test } from "vitest";
import { expectFlawless, TestSwarm } from "../testing/test-swarm.ts";

/** A mesh whose bootstrap tree has gone. Each group is a count of edges and their options. */
function meshed(seed, groups, settings) {
  const swarm = new TestSwarm(seed, { topology: "Mesh", latencyMs: 3000, stripes: 8, ...settings });
  for (const [count, options] of groups) swarm.addEdges(count, options);
  swarm.run(10_000);
  return swarm;
}

describe("the mesh", () => {
  test.each([1, 2])("a swarm of %i takes one stream from the cloud", (edges) => {
    const swarm = meshed(edges, [[edges]]);
    expect(swarm.measure(2000).cloud).toBeCloseTo(1, 1);
    expectFlawless(swarm);
  });

  test("it carries an edge without upload, and misses nothing as parents die, freeze and leave", () => {
    const swarm = meshed(3, [[9], [1, { uploadBps: 0 }]]);
    expect(swarm.measure(2000).cloud).toBeLessThan(1.1);
    expect(swarm.edges.reduce((sum, { duplicates }) => sum + duplicates, 0)).toBeLessThan(20);
    const [killed, frozen, leaving] = swarm.edges;
    killed.kill();
    frozen.freeze();
    leaving.leave();
    swarm.run(6000);
    expectFlawless(swarm);
  });

  test("edges keep their parents through an outage of the input, and go on trading after it", () => {
    const swarm = meshed(4, [[4]]);
    swarm.inputUp = false;
    swarm.run(12_000);
    swarm.inputUp = true;
    // A gap's age is a guess from the blocks on either side, so the first few look old enough for their last chance.
    expect(swarm.measure(4000).store).toBeLessThan(0.05);
    expectFlawless(swarm);
  });

  test("a lasting shortage is met by angels, and hardly by the store", () => {
    const swarm = meshed(5, [[6]], { uploadBps: { edge: 1e6, source: 4.2e6 } });
    swarm.add("angel", "angel");
    swarm.run(12_000);
    const { angel, store, cloud } = swarm.measure(6000);
    expect(angel).toBeGreaterThan(2 * store);
    // The floor is three streams.
    expect(cloud).toBeLessThan(4);
    expectFlawless(swarm);
  });
});
