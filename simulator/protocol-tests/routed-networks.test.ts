import { describe, expect, test } from "vitest";
import { Contact_Approach } from "../../proto/generated/halocast/v1/contact.ts";
import { run } from "../testing/run-scenario.ts";
import { expectFlawless, TestSwarm } from "../testing/test-swarm.ts";
import { SIMULATED_NETWORKS } from "../world/nat-discovery.ts";

const UNLISTED = {
  outsideAddresses: { source: "registrar:7400", store: "cloud:7401" },
  stripes: 8,
  latencyMs: 3000,
  uploadBps: { edge: 3.2e6, store: 80e6 },
};
const LISTED = { ...UNLISTED, listedNetworks: { ranges: SIMULATED_NETWORKS } };
const shops = (swarm, count, ways) => swarm.addEdges(count, { nat: "symmetric", ...ways });
const networksOf = (edges) => new Set(edges.map(({ discovery }) => discovery.status.access?.network));
const parentsOf = (swarm, edges) =>
  edges.flatMap(({ feeds }) => feeds.map(({ parent }) => parent)).filter(({ role }) => role === "edge");

/** Records the addresses that an edge is told to try. */
function watchTrials({ discovery }) {
  const [addresses, hear] = [[], discovery.onRegistrarMessage.bind(discovery)];
  discovery.onRegistrarMessage = (message) => {
    if (message.body.$case === "networkTrial")
      addresses.push(...message.body.value.paths.map(({ address }) => address));
    hear(message);
  };
  return addresses;
}

describe.for(["MultiTree", "Hypercube", "MarketTree", "Mesh", "Alliance"])("in a %s", (topology) => {
  test.for([{ wan: "company" }, { ipv6: "Firewalled" }])("symmetric shops with %j feed one another", (ways) => {
    const channel = { overlay: { topology }, edge: { upload: "1.6M" } };
    const { timeline } = run({ duration: "40s", channel, edges: [{ count: 12, nat: "Symmetric", ...ways }] });
    const { continuity, cloudBps } = timeline.at(-1);
    expect(continuity).toBe(100);
    // Without the network the cloud sends twelve streams of 1 Mbit/s.
    expect(Object.values(cloudBps).reduce((sum, bps) => sum + bps)).toBeLessThan(4e6);
  });
});

describe.for(["MultiTree", "Hypercube"])("in a %s", (topology) => {
  test("two WANs stay apart, each takes one copy, and a site with neither takes its own", () => {
    const swarm = new TestSwarm(1, { ...LISTED, topology });
    swarm.add("angel-0", "angel");
    swarm.configure({ outsideAddresses: { ...LISTED.outsideAddresses, "angel-0": "cloud:7402" } });
    const groups = [shops(swarm, 6, { wan: "north" }), shops(swarm, 5, { wan: "south" })];
    shops(swarm, 1);
    swarm.run(30_000);
    for (const group of groups) {
      expect([...networksOf(group)]).toEqual([expect.any(String)]);
      expect(parentsOf(swarm, group).every(({ id }) => group.includes(swarm.nodes.get(id)))).toBe(true);
    }
    expect(swarm.measure(4000).cloud).toBeCloseTo(3, 0);
    expect(swarm.report().outsideEdges).toMatchObject({ routed: 11, symmetric: 1, lans: 12, isolatedLans: 1 });
    expectFlawless(swarm);
  });

  test("a WAN is not one LAN: a site of four takes one copy over it", () => {
    const swarm = new TestSwarm(2, { ...LISTED, topology });
    shops(swarm, 5, { wan: "company" });
    const mall = shops(swarm, 4, { wan: "company", zone: "mall" });
    swarm.run(25_000);
    const inbound = mall
      .flatMap(({ feeds }) => feeds)
      .filter(({ parent }) => !mall.includes(swarm.nodes.get(parent.id)));
    expect(inbound.reduce((sum, { stripes }) => sum + 1 / stripes, 0)).toBeCloseTo(1);
    expect(swarm.report().outsideEdges).toMatchObject({ routed: 9, lans: 6 });
    expect(swarm.measure(4000).cloud).toBeCloseTo(1, 0);
    expectFlawless(swarm);
  });
});

test("in IPv6 an open edge is dialled, a firewalled one dials an open child, and two firewalled ones punch", () => {
  const swarm = new TestSwarm(3, LISTED);
  const edges = [...shops(swarm, 5, { ipv6: "Open" }), ...shops(swarm, 5, { ipv6: "Firewalled" })];
  swarm.run(25_000);
  const used = parentsOf(swarm, edges).map(({ approach }) => Contact_Approach[approach]);
  expect([...new Set(used)].sort()).toEqual(["DIRECT", "PUNCH", "REVERSAL"]);
  expect(swarm.measure(4000).cloud).toBeCloseTo(1, 0);
  expectFlawless(swarm);
});

test("no address is tried until it is listed, and none is dialled once it no longer is", () => {
  const swarm = new TestSwarm(4, UNLISTED);
  const edges = shops(swarm, 4, { wan: "company", ipv6: "Open" });
  const tried = edges.map(watchTrials);
  swarm.run(10_000);
  expect(tried.flat()).toEqual([]);
  expect(swarm.report().outsideEdges).toMatchObject({ isolatedLans: 4, untriedPrivateLans: 4, untriedIpv6Lans: 4 });

  swarm.configure({ listedNetworks: { ranges: ["10.0.0.0/8"] } });
  swarm.run(10_000);
  expect(new Set(tried.flat().map((address) => address.slice(0, 3)))).toEqual(new Set(["10."]));
  expect(parentsOf(swarm, edges)).not.toEqual([]);

  swarm.configure({ listedNetworks: undefined });
  swarm.run(3000);
  expect(parentsOf(swarm, edges)).toEqual([]);
  expectFlawless(swarm);
});

test.for(["172.16.0.1", "169.254.169.254", "127.0.0.1", "198.51.100.7", "2001:db9::1", "example.com"])(
  "an edge that claims the unlisted address %s has nobody dial it",
  (host) => {
    const swarm = new TestSwarm(5, LISTED);
    const edges = shops(swarm, 3, { wan: "company" });
    const [liar] = shops(swarm, 1, { uploadBps: 20e6 });
    swarm.run(6000);
    const tried = edges.map(watchTrials);
    const access = { ...edges[0].discovery.status.access, host };
    swarm.say(
      liar,
      { $case: "natStatus", value: { nat: "symmetric", lan: "own", offered: { hosts: [host] }, access } },
      4000,
    );
    expect(access.network).toEqual(expect.any(String));
    expect(tried.flat()).toEqual([]);
    expect(parentsOf(swarm, edges).map(({ id }) => id)).not.toContain(liar.contact.id);
  },
);

test("sites that no network joins soon stop trying, and those with the same addresses never try", () => {
  const swarm = new TestSwarm(6, { ...LISTED, listedNetworks: { ranges: ["10.0.0.0/8", "192.168.0.0/16"] } });
  swarm.inputUp = false;
  const apart = ["a", "b", "c", "d"].flatMap((wan) => shops(swarm, 1, { wan })).map(watchTrials);
  const alike = shops(swarm, 2).map(watchTrials);
  swarm.run(600_000);
  const before = apart.flat().length;
  swarm.run(120_000);
  expect(before).toBeGreaterThan(0);
  expect(apart.flat().length - before).toBeLessThanOrEqual(10);
  expect(alike.flat().filter((address) => address.startsWith("192."))).toEqual([]);
});

test("a new source finds the edges in their network, without a trial", () => {
  const swarm = new TestSwarm(7, LISTED);
  const edges = shops(swarm, 5, { wan: "company" });
  swarm.run(10_000);
  const tried = edges.map(watchTrials);
  swarm.nodes.get("source").kill();
  swarm.startSource();
  swarm.run(5000);
  expect([swarm.report().outsideEdges.routed, tried.flat()]).toEqual([5, []]);
  expect(swarm.measure(2000).cloud).toBeCloseTo(1, 0);
});

test("an edge joins at its first trial, although most of the network is on its own LAN", () => {
  const swarm = new TestSwarm(8, LISTED);
  shops(swarm, 1, { wan: "company" });
  for (let count = 0; count < 6; count++) {
    const edges = shops(swarm, 1, { wan: "company", zone: "mall" });
    swarm.run(5000);
    expect([...networksOf(edges)]).toEqual([expect.any(String)]);
  }
});
