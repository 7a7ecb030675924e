// Other tests expect these records of a swarm to be empty. Here each is given something to record.
import { expect, test } from "vitest";
import { isForged } from "../world/cheat.ts";
import { busiest, expectFlawless, settled } from "./test-swarm.ts";

test("an edge that hangs is relied on, a parent, and then demoted and dropped", () => {
  const swarm = settled(1, 8);
  const edge = busiest(swarm);
  const { id } = edge.contact;
  expect([swarm.isReliedOn(edge), swarm.edges.some(({ parents }) => parents.includes(edge))]).toEqual([true, true]);
  edge.freeze();
  swarm.run(3000);
  expect([swarm.demoted, swarm.dropped, swarm.verdictsOn([edge])]).toMatchObject([[id], [id], [{ id }]]);
  expect(swarm.findings.map(({ type }) => type)).toContain("demoted");
});

test("a forger's blocks are known for forged, and it is blacklisted", () => {
  const swarm = settled(1, 8);
  const edge = busiest(swarm);
  const { id } = edge.contact;
  const [block] = edge.played;
  const [{ held }] = edge.turn("Forge").filterAction({ type: "send", held: { block } });
  expect([block, held.block].map(isForged)).toEqual([false, true]);
  swarm.run(8000);
  expect([swarm.blacklisted, swarm.verdictsOn([edge])]).toMatchObject([[id], [{ id }]]);
});

test("a swarm whose edges miss blocks is not flawless", () => {
  const swarm = settled(1, 4, { uploadBps: { edge: 0, source: 4e6, store: 1e6 } });
  expect(() => expectFlawless(swarm)).toThrow(/missed/);
});
