import { expect, test } from "vitest";
import { operator, reportWith } from "../controller/testing/operator.ts";
import { swarmFrom } from "../scaling/swarm.ts";

const NOBODY = { edgeViewers: 0, portalViewers: 0, recentPlayedMs: 0, recentCdnMs: 0, recentStalledMs: 0 };
const withSites = (sites) => ({
  report: reportWith({
    audience: { windowMs: 60_000, sites: Object.entries(sites).map(([site, one]) => ({ ...NOBODY, site, ...one })) },
  }),
});

test("the status counts viewers by site, and says nothing where nobody counts them", () => {
  const { status } = operator()(
    withSites({
      york: {},
      "(none)": { portalViewers: 2, recentPlayedMs: 420_000, recentCdnMs: 300_000 },
      leeds: { edgeViewers: 300, portalViewers: 1, recentPlayedMs: 1e7, recentStalledMs: 1 },
    }),
  );
  expect(status).toMatchObject({ viewers: 303, audience: { onEdges: 300, onPortal: 3, onCdn: 5 } });
  expect(status.audience.sites).toEqual([
    { site: "leeds", onEdges: 300, onPortal: 1, onCdn: 0, stalled: 0.01 },
    { site: "(none)", onEdges: 0, onPortal: 2, onCdn: 5, stalled: 0 },
  ]);
  const others = [withSites({ york: {} }), {}, { report: undefined }].map((observed) => operator()(observed).status);
  expect(others.map(({ viewers, audience }) => [viewers, audience])).toEqual([
    [0, undefined],
    [undefined, undefined],
    [undefined, undefined],
  ]);
});

test("the status lists 64 sites, and sums the rest", () => {
  const sites = Object.fromEntries(Array.from({ length: 100 }, (_, index) => [`z${index}`, { edgeViewers: 2 }]));
  const { viewers, audience } = operator()(withSites(sites)).status;
  expect([viewers, audience.sites.length, audience.sites.at(-1)]).toMatchObject([
    200,
    65,
    { site: "(other)", onEdges: 72 },
  ]);
});

test("QoS is not met while the pages of a site stall, but one page alone does not decide that", () => {
  const qosAt = (leeds) => operator()(withSites({ leeds, york: { recentPlayedMs: 1e8 } })).condition("QoSMet");
  expect(qosAt({ recentPlayedMs: 540_000, recentStalledMs: 60_000 })).toMatchObject({
    status: "False",
    reason: "ViewersStalling",
    message: expect.stringContaining("leeds 10%"),
  });
  expect(qosAt({ recentPlayedMs: 590_000, recentStalledMs: 10_000 }).reason).toBe("OnTarget");
  expect(qosAt({ recentStalledMs: 60_000 }).reason).toBe("OnTarget");
});

test("the portal's and the CDN's bytes are in the cost and the ledger, and not in the offload or in scaling", () => {
  const bytes = { portalBytes: 1e9, cdnBytes: 2e9 };
  const totals = { cloudBytes: 0, neededBytes: 0, storeBlocks: 0, bucketWrites: 0, ...bytes };
  const [plain, report] = [
    reportWith(),
    reportWith({ epoch: 1, totals, traffic: { ...reportWith().traffic, ...bytes } }),
  ];
  const before = operator()({ report: plain }).status;
  const pass = operator();
  const { status } = pass({ report });
  expect([status.costPerHour - before.costPerHour, status.costs.cdn, status.offload]).toEqual([
    expect.closeTo(360 * 3 * 0.09),
    64.8,
    before.offload,
  ]);
  expect(status.costs.withoutPeers - before.costs.withoutPeers).toBeCloseTo(360 * 3 * 0.09);
  expect(status.ledger).toMatchObject({ egressGB: 1, portalGB: 1, cdnGB: 2, costs: { egress: 0.09, cdn: 0.18 } });
  expect(operator({}, status)({ report }).status.ledger.cdnGB).toBe(2);
  const afterTakeover = pass({ report: { ...report, epoch: 2 } }, { cost: { cdnPerGB: 0.01 } }).status.ledger;
  expect(afterTakeover).toMatchObject({ portalGB: 2, cdnGB: 4, costs: { cdn: 0.2 } });
  const prices = { podPerHour: 1, egressPerGB: 1, per10kRequests: 1, per10kWrites: 1 };
  expect(swarmFrom(report, [], prices, false).costPerHour).toBe(swarmFrom(plain, [], prices, false).costPerHour);
});
