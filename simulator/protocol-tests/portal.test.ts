// A portal plays the stream in the cloud. It must depend on no edge, and cost the edges nothing.
import { expect, test } from "vitest";
import { portalSettingsWith } from "../../sidecar/core/testing/settings.ts";
import { FailoverTrial, SOURCE_FAULTS } from "../testing/failover-trial.ts";
import { expectFlawless, settled } from "../testing/test-swarm.ts";

const portal = portalSettingsWith();

function expectUnbroken({ played, missed }, swarm) {
  const gaps = played.filter((block, index) => index > 0 && block.sequence !== played[index - 1].sequence + 1);
  expect([missed, gaps.length]).toEqual([0, 0]);
  expect(swarm.nowMs - played.at(-1).timestampMs).toBeLessThan(200);
}

test.each(["MultiTree", "Mesh"])("in a %s, portals are fed by a source that has no upload to spare", (topology) => {
  const swarm = settled(1, 6, { topology, portal, uploadBps: { source: 4.3e6 } });
  const portals = [0, 1, 2].map((index) => swarm.add(`portal-${index}`, "portal"));
  swarm.run(3000);
  const edgeBytes = 6 * swarm.payloadBytes * 40;
  const before = swarm.report().totals.neededBytes;
  swarm.run(10_000);
  const report = swarm.report();
  expect((report.totals.neededBytes - before) / edgeBytes).toBeCloseTo(10, 0);
  expect([report.edges, report.portal.stalledPortals]).toEqual([6, []]);
  expectFlawless(swarm);
  for (const one of portals) {
    expectUnbroken(one, swarm);
    expect([one.received.edge, one.received.store, one.sends.length]).toEqual([0, 0, 0]);
  }
});

test("a portal repairs from the store, and is reported when nothing reaches it", () => {
  const swarm = settled(1, 2, { portal });
  const one = swarm.add("portal-0", "portal");
  swarm.run(3000);
  swarm.blackHoles.add(`${swarm.source.host.contact.id}>portal-0`);
  swarm.run(6000);
  expect(one.received.store).toBeGreaterThan(100);
  expect([one.missed, swarm.report().portal.stalledPortals]).toEqual([0, []]);
  swarm.blackHoles.add("store>portal-0");
  swarm.run(6000);
  expect(swarm.report().portal.stalledPortals).toEqual(["portal-0"]);
  expectFlawless(swarm);
});

test.each(["is killed", "is told to stop", "loses its registrar"])(
  "a portal misses nothing when the active source %s",
  (fault) => {
    const trial = new FailoverTrial(1, { portal });
    const one = trial.add("portal-0", "portal");
    trial.runUntilReady();
    SOURCE_FAULTS[fault](trial, trial.active);
    trial.runUntilReady();
    trial.run(3000);
    expectUnbroken(one, trial);
    expect(one.feeds.map(({ parent }) => parent.id)).toEqual([trial.active.host.contact.id]);
  },
);
