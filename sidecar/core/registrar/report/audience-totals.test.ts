import { expect, test } from "vitest";
import { countsOf } from "../../../../common/model/audience.ts";
import { emptyCounters } from "../../protocol/counters.ts";
import { settingsWith } from "../../testing/settings.ts";
import { Reporter } from "./reporter.ts";

const tuning = { settings: settingsWith(), bitrateBps: 8e6, blocksPerSecond: 40 };
const member = (role, zone = "") => ({ role, node: "", credential: { zone } });
const serving = (site, viewers, bytes, reported = []) => ({
  audience: { served: [{ site, viewers, bytes }], reported },
});
const played = (site, counts) => ({ site, counts: { ...countsOf(), ...counts } });
const sitesOf = ({ audience }, members, nowMs) =>
  Object.fromEntries(audience.report(members, nowMs).sites.map((one) => [one.site, one]));

test("viewers are summed by site over edges and portals, until a pod leaves or falls silent", () => {
  const reporter = new Reporter({ tuning }, 0);
  const pods = [member("edge", "leeds"), member("edge", "leeds"), member("edge"), member("portal")];
  for (const pod of pods) reporter.count(pod, serving("leeds", 10, 5e6), 1000);
  expect(sitesOf(reporter, pods, 2000)).toMatchObject({
    leeds: { edgeViewers: 20, portalViewers: 10, totals: { edgeViewerMs: 20_000, edgeBytes: 10e6, portalBytes: 5e6 } },
    "(none)": { edgeViewers: 10 },
  });
  expect(reporter.traffic.totals).toEqual({ ...emptyCounters(), portalBytes: 5e6 });
  expect(sitesOf(reporter, pods.slice(1), 2000).leeds.edgeViewers).toBe(10);
  expect(sitesOf(reporter, pods, 15_000).leeds).toMatchObject({ edgeViewers: 0, totals: { edgeViewerMs: 200_000 } });
});

test("an edge is held to its own site and to limits, and can add nothing to the portal's or the CDN's bytes", () => {
  const reporter = new Reporter({ tuning }, 0);
  const liar = member("edge", "york");
  const lie = serving("leeds", 2 ** 32 - 1, 2 ** 50, [played("leeds", { cdnBytes: 1e12, stalledMs: 1e6 })]);
  reporter.count(liar, { ...lie, counters: { ...emptyCounters(), portalBytes: 1e12 } }, 1000);
  expect(reporter.audience.report([liar], 1000).sites).toMatchObject([
    { site: "york", edgeViewers: 10_000, recentStalledMs: 0, totals: { edgeBytes: 0, cdnBytes: 0 } },
  ]);
  expect(reporter.traffic.totals).toEqual(emptyCounters());
});

test("pages' reports are recent for a minute, and their totals go on in a registrar that restarts", () => {
  const [reporter, portal] = [new Reporter({ tuning }, 0), member("portal")];
  const reported = [played("leeds", { cdnPlayedMs: 9000, cdnBytes: 1e6, stalledMs: 1000 })];
  const broken = [played("a b", { stalls: 1 }), played("york", { stalls: NaN })];
  reporter.count(portal, { audience: { served: [], reported: [...reported, ...broken] } }, 1000);
  expect([50_000, 62_000].map((nowMs) => sitesOf(reporter, [], nowMs).leeds.recentStalledMs)).toEqual([1000, 0]);
  const next = new Reporter({ tuning }, 0, { totals: reporter.traffic.totals, audience: reporter.audience.totals });
  expect([next.audience.totals, next.traffic.totals.cdnBytes]).toEqual([reported, 1e6]);
});

test("zones beyond the limit share one site", () => {
  const reporter = new Reporter({ tuning }, 0);
  const edges = Array.from({ length: 510 }, (_, index) => member("edge", `zone-${index}`));
  for (const edge of edges) reporter.count(edge, serving("", 1, 0), 0);
  const sites = sitesOf(reporter, edges, 0);
  expect([Object.keys(sites).length, sites["(other)"].edgeViewers]).toEqual([501, 10]);
});
