import { expect, test } from "vitest";
import { sum } from "../support/metrics.ts";
import { runIsolated } from "../support/namespaces.ts";
import { need } from "../support/tools.ts";

const cloudCopiesOf = (edges) => sum(edges.map(({ cloudCopies }) => cloudCopies));

function expectExact(edges) {
  expect(edges.map(({ name, verdict }) => `${name}: ${verdict}`)).toEqual(edges.map(({ name }) => `${name}: exact`));
}

async function runRouted(context, way) {
  need(context, "ffmpeg", "unshare", "ip", "nft");
  const outcome = await runIsolated(new URL("./routed-networks-inside.ts", import.meta.url), { way });
  const [routed, kiosk] = [outcome.edges.slice(0, -1), outcome.edges.at(-1)];
  await context.annotate(
    `${routed.length} routed edges took ${cloudCopiesOf(routed).toFixed(2)} copies from the cloud.`,
  );
  expectExact(outcome.edges);
  expect(cloudCopiesOf(routed)).toBeLessThan(1.5);
  expect([kiosk.found.access, kiosk.cloudCopies]).toEqual([undefined, expect.closeTo(1, 0)]);
  expect(outcome.outside).toMatchObject({ routed: routed.length, symmetric: 1, lans: 4, isolatedLans: 1 });
  expect(outcome.outside.advice).toMatch(/^Peers cannot help 1 of 4 sites/);
  return { ...outcome, routed };
}

test("shops on a WAN share one copy, a shop of two takes one over it, and one with a reused address stays apart", async (context) => {
  const { mallCopies } = await runRouted(context, "wan");
  expect(mallCopies).toSatisfy((copies) => copies > 1 && copies < 1.4);
});

test("shops with IPv6 share one copy, although two of their firewalls refuse inbound connections", async (context) => {
  const { routed } = await runRouted(context, "ipv6");
  expect(routed.map(({ found }) => found.access.isOpen)).toEqual([true, false, false]);
  expect(routed.flatMap(({ links }) => links)).toEqual(expect.arrayContaining(["punch", "reversal"]));
});

test("miniupnpd maps ports by PCP, NAT-PMP and UPnP, again after a restart, and removes them at exit", async (context) => {
  need(context, "ffmpeg", "unshare", "ip", "nft", "miniupnpd");
  const outcome = await runIsolated(new URL("./port-mapping-inside.ts", import.meta.url), {});
  await context.annotate(`6 edges took ${cloudCopiesOf(outcome.edges).toFixed(2)} copies from the cloud.`);
  expectExact(outcome.edges);
  expect(outcome).toMatchObject({
    protocols: ["PCP", "PCP", "NAT-PMP", "UPnP", "UPnP"],
    mappings: [2, 1, 2],
    afterExit: [0, 0, 0],
    warning: { reason: "the router 192.168.1.1 gave no mapping (PCP: no answer; NAT-PMP: no answer; UPnP: no answer)" },
  });
  expect(sum(outcome.afterRestart)).toBeLessThan(5);
  expect(cloudCopiesOf(outcome.edges)).toBeLessThan(2);
});
