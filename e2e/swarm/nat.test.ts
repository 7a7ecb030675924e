import { expect, test } from "vitest";
import { sum } from "../support/metrics.ts";
import { runNatSwarm } from "../support/nat-swarm.ts";
import { need } from "../support/tools.ts";
import { IS_FULL } from "../support/matrix.ts";

const SITES = [
  { name: "depot", nat: "public", edges: 1 },
  { name: "office", nat: "public", edges: 1 },
  { name: "bakery", nat: "cone", edges: 1 },
  { name: "florist", nat: "cone", edges: 1 },
  { name: "kiosk", nat: "symmetric", edges: 1 },
  { name: "mall", nat: "cone", edges: 5, isLate: true },
];
const sitesBehind = (...nats) => SITES.filter(({ nat }) => nats.includes(nat)).map(({ name }) => name);

function expectExact({ edges }) {
  expect(edges.map(({ name, verdict }) => `${name}: ${verdict}`)).toEqual(edges.map(({ name }) => `${name}: exact`));
}

/** Runs the sites, and shows the source's log if the test fails. */
async function run(context, options) {
  need(context, "ffmpeg", "unshare", "ip", "nft");
  const outcome = await runNatSwarm(options);
  context.onTestFailed(() => console.error(outcome.log.slice(-20_000)));
  return outcome;
}

test.for(IS_FULL ? ["MultiTree", "Hypercube", "MarketTree"] : ["MultiTree"])(
  "in a %s with 80% of the edges behind NAT, all play exact bytes, private edges upload, and a site pulls one copy",
  async (topology, context) => {
    const { before, after, edges } = await run(context, { sites: SITES, topology, seconds: 10 });
    const streamed = after.streamed - before.streamed;
    /** How much a count grew, in copies of the stream. */
    const copies = (read) => (read(after) - read(before)) / streamed;
    const flow = (from, to) => sum(from.flatMap((a) => to.map((b) => copies(({ sites }) => sites[a].sentTo[b]))));
    const [open, cones, symmetric] = [sitesBehind("public"), sitesBehind("cone"), sitesBehind("symmetric")];

    expectExact({ edges });
    for (const { name, site, found } of edges) expect(found.nat, name).toBe(SITES.find((one) => one.name === site).nat);
    // All have the same private addresses, and only the mall's edges are neighbours.
    expect(new Set(edges.map(({ found }) => found.lan)).size).toBe(SITES.length);

    // The headers of Ethernet, IP, TCP, TLS and HTTP/2 count too, as do the acknowledgements of what it sends.
    expect(copies(({ sites }) => sites.mall.received)).toBeGreaterThan(1);
    expect(copies(({ sites }) => sites.mall.received)).toBeLessThan(1.3);

    // A router lets no connection in, so these can only be reversals and punches. Acknowledgements are under 0.05.
    expect(flow([...cones, ...symmetric], open)).toBeGreaterThan(0.5);
    expect(flow(cones, cones)).toBeGreaterThan(0.2);
    const opened = (kind) => sum(Object.values(after.edges).map(({ links }) => links[`${kind} success`] ?? 0));
    expect(Math.min(opened("reversal"), opened("punch"))).toBeGreaterThan(0);
    expect(sum(Object.values(after.edges).map(({ relayed }) => relayed))).toBeGreaterThan(0);

    // Not one packet has ever tried a way that cannot work. The flows above show that these counters count.
    const tried = cones.flatMap((cone) => [after.sites.kiosk.sentTo[cone], after.sites[cone].sentTo.kiosk]);
    expect([...tried, after.sites.mall.sentTo.mall].filter((bytes) => bytes !== 0)).toEqual([]);

    const fromCloud = sum(edges.map(({ name }) => copies((reading) => reading.edges[name].cloud)));
    expect(fromCloud).toBeLessThan(2.5);
  },
);

test("edges whose routers reset every punch find that out, and play exact bytes all the same", async (context) => {
  const shops = ["a", "b", "c", "d", "e"].map((name) => ({
    name: `shop-${name}`,
    nat: "cone",
    edges: 1,
    resets: true,
  }));
  const outcome = await run(context, { sites: [SITES[0], ...shops], topology: "Hypercube", seconds: 2 });
  expectExact(outcome);
  const histories = outcome.edges.map(({ log }) => [...new Set(log.match(/(?<="nat":")\w+/g))].join(" then "));
  expect(histories).toContain("cone then symmetric");
});
