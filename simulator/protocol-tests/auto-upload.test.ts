import { describe, expect, test } from "vitest";
import { run } from "../testing/run-scenario.ts";
import { expectFlawless, settled } from "../testing/test-swarm.ts";

/** The stream has 2 Mbit/s, and edges begin at 1M. */
const AUTO = { stripes: 8, latencyMs: 3000, isUploadAuto: true, uploadBps: { edge: 1e6 } };
const uploads = (edges) => edges.map(({ peer }) => peer.config.profiledBps ?? peer.config.uploadBps);
const total = (edges) => uploads(edges).reduce((sum, bps) => sum + bps);

describe.each([1, 2])("seed %i", (seed) => {
  test("uploads rise until the cloud sends one copy, and no further, at no cost to viewers", () => {
    const swarm = settled(seed, 12, AUTO, { linkBps: 20e6 });
    expect(swarm.measure(2000).cloud).toBeGreaterThan(5);
    swarm.run(60_000);
    expect(swarm.measure(4000).cloud).toBeLessThan(1.2);
    const reached = uploads(swarm.edges);
    expect(total(swarm.edges)).toBeLessThan(1.5 * 12 * 2e6);
    swarm.run(60_000);
    expect(uploads(swarm.edges)).toEqual(reached);
    expect(swarm.report().overstatedEdges).toBe(0);
    expectFlawless(swarm);
  });

  test("a thin link keeps room, although the swarm wants more", () => {
    const swarm = settled(seed, 10, AUTO, { linkBps: 2e6 });
    swarm.run(120_000);
    for (const bps of uploads(swarm.edges)) expect(bps).toSatisfy(() => bps > 0.55 * 2e6 && bps < 0.8 * 2e6);
    expectFlawless(swarm);
  });

  test("an upload falls with its link, and rises when the link is back", () => {
    const swarm = settled(seed, 10, AUTO, { linkBps: 2.6e6 });
    swarm.run(60_000);
    const [edge] = swarm.edges;
    expect(uploads([edge])[0]).toBeGreaterThan(1.5e6);
    edge.link.rateBps = 1e6;
    swarm.run(30_000);
    expect(uploads([edge])[0]).toBeLessThan(0.8e6);
    edge.link.rateBps = 2.6e6;
    swarm.run(300_000);
    expect(uploads([edge])[0]).toBeGreaterThan(1.4e6);
    expectFlawless(swarm);
  });

  test("an edge that fakes its packet trains is soon counted for no more than its link", () => {
    const swarm = settled(seed, 10, AUTO, { linkBps: 1.5e6 });
    const [liar] = swarm.edges;
    // It sends only the packets that are timed, at once, so each train seems to take no time.
    const hear = liar.peer.onRegistrarMessage.bind(liar.peer);
    liar.peer.onRegistrarMessage = (message, nowMs) => {
      if (message.body.$case !== "packetTrain") return hear(message, nowMs);
      for (const index of [2, 7])
        liar.driver.sendToRegistrar({
          $case: "probePacket",
          value: { index, padding: new Uint8Array(index === 7 ? 1000 : 0) },
        });
    };
    const history = Array.from({ length: 300 }, () => (swarm.run(1000), uploads([liar])[0]));
    expect(Math.max(...history)).toSatisfy((bps) => bps > 1.5e6 && bps <= 2 * 2 * 1.5e6);
    expect(Math.max(...history.slice(150))).toBeLessThanOrEqual(1.5e6);
    expectFlawless(swarm);
  });
});

test("nothing is raised that nobody could use", () => {
  const outsideAddresses = { source: "registrar:7400", store: "cloud:7401" };
  const swarm = settled(1, 6, { ...AUTO, outsideAddresses }, { linkBps: 20e6, nat: "symmetric" });
  swarm.run(60_000);
  expect(uploads(swarm.edges)).toEqual(Array(6).fill(1e6));
});

test("a declared upload stays as it is, and a ceiling holds", () => {
  const swarm = settled(1, 6, AUTO, { uploadBps: 0 });
  const edges = [
    ...swarm.addEdges(1, { uploadBps: 1.2e6 }),
    ...swarm.addEdges(1, { uploadBps: 2.5e6, isUploadAuto: true }),
  ];
  swarm.run(60_000);
  expect(uploads(edges)).toEqual([1.2e6, 2.5e6]);
});

test("a swarm is given only its share of the measured upload", () => {
  const swarm = settled(1, 8, { ...AUTO, stripes: 16 }, { linkBps: 3e6 });
  for (const edge of swarm.edges) edge.act(() => edge.driver.setDemand({ isWatched: true, uploadShare: 0.5 }));
  swarm.run(90_000);
  for (const bps of uploads(swarm.edges)) expect(bps).toSatisfy(() => bps > 0.55 * 3e6 && bps < 0.8 * 3e6);
  expect(8 - swarm.measure(4000).cloud).toBeLessThan((0.5 * total(swarm.edges)) / 2e6);
  expectFlawless(swarm);
});

test.for(["MultiTree", "Hypercube", "MarketTree", "Mesh", "Alliance"])("in a %s, auto spares the cloud", (topology) => {
  const source = { url: "sample:", bitrate: "2M", upload: "6M" };
  const channel = { source, overlay: { topology }, edge: { upload: "auto" } };
  const { timeline } = run({ duration: "60s", channel, edges: [{ count: 12, link: "10M" }] });
  const cloudBpsAt = (second) => Object.values(timeline.at(second).cloudBps).reduce((sum, bps) => sum + bps);
  expect(Math.max(...timeline.slice(0, 15).map((_, second) => cloudBpsAt(second)))).toBeGreaterThan(10e6);
  expect(cloudBpsAt(-1)).toBeLessThan(7e6);
  expect(Math.min(...timeline.slice(5).map(({ continuity }) => continuity))).toBe(100);
});
