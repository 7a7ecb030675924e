import { expect, test } from "vitest";
import { AudienceUpdate } from "../../proto/generated/halocast/v1/audience.ts";
import { countsOf, sumOfCounts } from "../../common/model/audience.ts";
import { parsePlaybackReport } from "./playback-report.ts";
import { PlaybackTally } from "./playback-tally.ts";

const REPORT = { sid: "a", via: "edge", playedMs: 30_000, stalls: 0, stalledMs: 0 };
const LEEDS = { site: "leeds", addressKey: "k" };
const STREAM = { bitrateBps: 2e6, hasCdn: true };

function sumOf(reports, stream = STREAM) {
  const tally = new PlaybackTally();
  for (const { atMs = 0, ...report } of reports) tally.add({ ...REPORT, ...report }, LEEDS, stream, atMs);
  return tally.totals.get("leeds");
}

test.for([
  ["{", /not JSON/],
  ["null", /sid must/],
  [{ sid: "a b" }, /sid must/],
  [{ sid: "a".repeat(65) }, /sid must/],
  [{ via: "__proto__" }, /via must/],
  [{ playedMs: -1 }, /playedMs must/],
  [{ playedMs: 1e18 }, /playedMs must/],
  [{ stalls: "3" }, /stalls must/],
  [{ stalledMs: null }, /stalledMs must/],
  [{ br: [1] }, /br must/],
])("the report %j is refused", ([body, reason]) => {
  expect(parsePlaybackReport(typeof body === "string" ? body : JSON.stringify({ ...REPORT, ...body }))).toMatch(reason);
});

test("nothing is kept of a report but its figures", () => {
  const body = JSON.stringify({ ...REPORT, site: "york", user: "ann", msd: 812.4, br: null });
  expect(parsePlaybackReport(body)).toEqual({ ...REPORT, msd: 812 });
});

test("a page's reports add up to the same whichever replicas they go to", () => {
  const reports = [
    { atMs: 0, msd: 900, playedMs: 0 },
    { atMs: 30_000, height: 720 },
    { atMs: 60_000, via: "cdn", br: 4000, playedMs: 28_000, stalls: 1, stalledMs: 2000, height: 1080 },
    { atMs: 90_000, via: "cdn" },
  ];
  const whole = sumOf(reports);
  expect(sumOfCounts([sumOf([reports[0], reports[3]]), sumOf(reports.slice(1, 3))])).toEqual(whole);
  expect(whole).toMatchObject({
    starts: [0, 1, 0, 0, 0, 0, 0, 0],
    heightMs: [0, 0, 0, 0, 30_000, 28_000, 0, 0],
    edgePlayedMs: 30_000,
    cdnBytes: 14e6 + 7.5e6,
    stalls: 1,
  });
});

test("a page starts once, and claims no more time than has passed, nor any CDN that the channel lacks", () => {
  const lies = Array.from({ length: 20 }, (_, index) => ({ atMs: 5000 * index, msd: 1e7, playedMs: 3e6, stalls: 1e5 }));
  const { starts, startMs, edgePlayedMs, stalls } = sumOf(lies);
  expect([starts.at(-1), startMs, stalls < 200]).toEqual([1, 60_000, true]);
  expect(edgePlayedMs / (65_000 + 95_000)).toBeCloseTo(1, 3);
  expect(sumOf([{ via: "cdn", br: 1e7 }]).cdnBytes).toBe((25e6 * 30) / 8);
  expect(sumOf([{ via: "cdn" }], { ...STREAM, hasCdn: false })).toEqual(countsOf());
});

test("a page or an address that reports too often is refused, and others are not", () => {
  const tally = new PlaybackTally();
  const added = Array.from({ length: 11 }, () => tally.add(REPORT, LEEDS, STREAM, 0));
  expect([added.indexOf(false), tally.add({ ...REPORT, sid: "b" }, LEEDS, STREAM, 0)]).toEqual([10, true]);
  const admitted = Array.from({ length: 40_000 }, () => tally.admit(LEEDS, 0));
  expect([admitted.indexOf(false), tally.admit({ addressKey: "other" }, 0)]).toEqual([15_000, true]);
});

test("sites beyond the limit share one name, and the fullest heartbeat fits in a message", () => {
  const tally = new PlaybackTally();
  const nameOf = (index) => String(index).padStart(63, "z");
  for (let index = 0; index < 600; index++)
    tally.add({ ...REPORT, sid: `s${index}` }, { site: nameOf(index) }, STREAM, 0);
  expect([tally.totals.size, tally.totals.get("(other)").edgePlayedMs]).toEqual([501, 100 * 30_000]);
  const taken = Array.from({ length: 12 }, () => tally.take());
  expect([taken.flat().length, taken.at(-1)]).toEqual([501, []]);
  const reported = taken[0].map(({ site }) => ({ site, counts: countsOf(Array(28).fill(1)) }));
  const served = Array.from({ length: 129 }, (_, index) => ({ site: nameOf(index), viewers: 1e4, bytes: 2 ** 40 }));
  expect(AudienceUpdate.encode({ served, reported }).finish().length).toBeLessThan(30_000);
});
