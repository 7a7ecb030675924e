import { describe, expect, test } from "vitest";
import { portalSettingsWith } from "../../sidecar/core/testing/settings.ts";
import { topologiesOr } from "../../e2e/support/matrix.ts";
import { HIGH, LadderTrial, LOW, ON_DEMAND, SUBTITLES } from "../testing/ladder-trial.ts";

const SOURCES = { addresses: [], replicas: 1 };

/** Eight edges watch the high variant, six the low one with subtitles, and two nothing. */
function settledLadder(topology, settings = {}, options = {}) {
  const trial = new LadderTrial(1, { topology, ...settings });
  trial.run(500);
  const high = trial.addWatchers(8, [HIGH], options);
  const low = trial.addWatchers(6, [LOW, SUBTITLES], options);
  const idle = trial.addWatchers(2, [], options);
  trial.run(8000);
  trial.reset();
  return { trial, high, low, idle };
}

/** Each edge has played these tracks with no break and no miss, up to now. */
function expectExact(trial, edges, tracks) {
  for (const edge of edges) {
    const { played, missed } = trial.recordOf(edge);
    const breaks = tracks.reduce((sum, track) => sum + trial.breaksIn(edge, track), 0);
    expect({ id: edge.contact.id, missed, breaks }).toEqual({ id: edge.contact.id, missed: 0, breaks: 0 });
    for (const track of tracks) expect(trial.nowMs - played[track].at(-1).timestampMs).toBeLessThan(3000);
  }
}

const swarmsOf = (trial, host) => Object.keys(trial.recordOf(host).bytes).map(Number);
function totalsOf(edge) {
  let totals;
  edge.act((nowMs) => (totals = edge.tracks.playoutTotalsAt(nowMs)));
  return totals;
}
const sum = (values) => values.reduce((total, value) => total + value, 0);

describe.each(topologiesOr("MultiTree", "MarketTree", "Mesh"))("a ladder on demand in %s", (topology) => {
  test("sends each edge only what it watches, mostly from other edges, and accuses nobody for a sparse track", () => {
    const { trial, high, low, idle } = settledLadder(topology);
    trial.run(10_000);
    expectExact(trial, high, [HIGH]);
    expectExact(trial, low, [LOW, SUBTITLES]);
    for (const edge of high) expect(swarmsOf(trial, edge)).toEqual([HIGH]);
    for (const edge of low) expect(swarmsOf(trial, edge)).toEqual([LOW, SUBTITLES]);
    for (const edge of idle) expect(swarmsOf(trial, edge)).toEqual([]);
    expect(swarmsOf(trial, trial.nodes.get("store"))).toEqual([HIGH, LOW, SUBTITLES]);
    const records = trial.edges.map((edge) => trial.recordOf(edge));
    const taken = sum(records.flatMap(({ bytes }) => Object.values(bytes)));
    expect(sum(records.map(({ cloudBytes }) => cloudBytes)) / taken).toBeLessThan(0.5);
    expect(trial.findings.map((finding) => JSON.stringify(finding))).toEqual([]);
    const { edges, demand, playout, traffic, swarms } = trial.report();
    expect([edges, demand.watchingEdges, playout.stalledEdges, traffic.missedBlocks]).toEqual([16, 14, 0, 0]);
    expect(swarms.tracks.map(({ report }) => report.demand.watchingEdges)).toEqual([14, 8, 6, 6]);
  });

  test("lets edges change rendition with no harm to those that they fed", () => {
    const { trial, high, low } = settledLadder(topology);
    const [moved, stayed] = [high.slice(0, 4), high.slice(4)];
    for (const edge of moved) trial.watch(edge, [LOW]);
    trial.run(500);
    for (const edge of moved) expect(trial.recordOf(edge).played[LOW].length).toBeGreaterThan(0);
    trial.run(6000);
    expectExact(trial, stayed, [HIGH]);
    expectExact(trial, [...moved, ...low], [LOW]);
    for (const edge of moved) expect(edge.tracks.peerOf(HIGH)).toBeUndefined();
  });

  test.each(["kill", "leave"])("loses nothing on any track when the source is ended by %s", (how) => {
    const { trial, high, low } = settledLadder(topology, { sources: SOURCES });
    const { host } = trial.source;
    const standby = trial.addStandby();
    host[how]();
    trial.run(6000);
    expect(standby.driver.isActive).toBe(true);
    expectExact(trial, high, [HIGH]);
    expectExact(trial, low, [LOW, SUBTITLES]);
  });

  test("gives every watcher a single-stream backup, and its own rendition again afterwards", () => {
    const { trial, high, low, idle } = settledLadder(topology);
    const fromMs = 2000 * Math.ceil(trial.nowMs / 2000);
    Object.assign(trial.backup, { fromMs, untilMs: fromMs + 10_000 });
    trial.run(fromMs + 9000 - trial.nowMs);
    expect(trial.report().swarms).toBeUndefined();
    for (const edge of [...high, ...low]) expect(trial.recordOf(edge).missed).toBe(0);
    for (const edge of [...high, ...low]) expect(trial.recordOf(edge).plain).toBeGreaterThan(8 * 40);
    for (const edge of idle) expect(trial.recordOf(edge).plain).toBe(0);
    trial.reset();
    trial.run(10_000);
    expectExact(trial, high, [HIGH]);
    expectExact(trial, low, [LOW, SUBTITLES]);
    for (const edge of high) expect(trial.recordOf(edge).played[HIGH][0].segment).toBe(fromMs / 2000 + 6);
  });
});

describe("a ladder on demand", () => {
  test("keeps of the source's upload only the store's copy of a rendition that nobody watches", () => {
    const trial = new LadderTrial(1);
    const angel = trial.add("angel-0", "angel");
    trial.addWatchers(4, [LOW]);
    trial.run(10_000);
    const uploads = (host) => host.tracks.all.map(({ peer }) => peer.config.uploadBps);
    const [source, store] = [trial.source.host, trial.nodes.get("store")];
    const { uploadBps, bitrateBps } = source.tracks.peerOf(HIGH).config;
    expect(uploadBps / bitrateBps).toBeGreaterThan(1);
    expect(uploadBps / bitrateBps).toBeLessThan(1.25);
    expect(store.tracks.peerOf(HIGH).config.uploadBps).toBeLessThan(trial.settings.uploadBps.store / 500);
    expect([HIGH, LOW].map((track) => angel.tracks.peerOf(track) !== undefined)).toEqual([false, true]);
    for (const host of [source, store, angel])
      expect(sum(uploads(host))).toBeLessThanOrEqual(trial.settings.uploadBps[host.contact.role]);
  });

  test("has idle edges lend to a rendition whose watchers lack upload, which saves cloud bytes", () => {
    const cloudBytesWith = (mayLend) => {
      const trial = new LadderTrial(1, { onDemand: { ...ON_DEMAND, mayLend } });
      const watchers = trial.addWatchers(10, [HIGH], { uploadBps: 5e5 });
      trial.addWatchers(6, []);
      trial.run(15_000);
      trial.reset();
      trial.run(5000);
      expectExact(trial, watchers, [HIGH]);
      return sum(trial.edges.map((edge) => trial.recordOf(edge).cloudBytes));
    };
    expect(cloudBytesWith(true)).toBeLessThan(0.7 * cloudBytesWith(false));
  });

  test("feeds a portal every rendition, and tells it the whole channel's bitrate", () => {
    const trial = new LadderTrial(1, { portal: portalSettingsWith() });
    const portal = trial.add("portal-0", "portal");
    trial.run(14_000);
    expectExact(trial, [portal], [HIGH, LOW, SUBTITLES]);
    const { bitrateBps, channelBitrateBps } = portal.peer.config;
    expect(bitrateBps).toBeLessThan(10_000);
    expect(channelBitrateBps / 2e6).toBeCloseTo(1, 0);
  });

  test("follows an edit of the delivery, both ways, and a takeover after it", () => {
    const { trial, high, idle } = settledLadder("MultiTree", { sources: SOURCES });
    trial.configure({ onDemand: undefined });
    trial.run(8000);
    trial.reset();
    const { host } = trial.source;
    trial.addStandby();
    host.kill();
    trial.run(5000);
    expectExact(trial, [...high, ...idle], [HIGH, LOW, SUBTITLES]);
    for (const edge of high) expect([swarmsOf(trial, edge), edge.tracks.all.length]).toEqual([[0], 1]);
    trial.configure({ onDemand: ON_DEMAND });
    trial.run(4000);
    trial.reset();
    trial.run(5000);
    expectExact(trial, high, [HIGH]);
    for (const edge of high) expect(swarmsOf(trial, edge)).toEqual([HIGH]);
  });

  test("goes on through a restart of the registrar's process, behind NATs and with many stripes", () => {
    const outsideAddresses = { source: "source:7400", store: "store:7400" };
    const { trial, high, low } = settledLadder("MultiTree", { outsideAddresses, stripes: 8 }, { nat: "cone" });
    trial.source.restartRegistrar(500);
    trial.run(10_000);
    expectExact(trial, high, [HIGH]);
    expectExact(trial, low, [LOW, SUBTITLES]);
    expect(trial.findings.map((finding) => JSON.stringify(finding))).toEqual([]);
  });

  test("puts an edge that one track's registrar blacklists out of every track", () => {
    const { trial, low } = settledLadder("MultiTree");
    const [flooder] = low;
    const { driver } = flooder.inTrack(SUBTITLES);
    flooder.act(() => Array.from({ length: 20_000 }, () => driver.sendToRegistrar({ $case: "bootstrapRequest" })));
    trial.run(3000);
    const { edges, blacklistedEdges, swarms } = trial.report();
    expect([edges, blacklistedEdges, swarms.tracks[LOW].report.edges]).toEqual([15, 1, 5]);
  });

  test("reports an edge as stalled when only its rendition has stopped", () => {
    const { trial, high } = settledLadder("MultiTree");
    const [edge] = high;
    edge.inTrack(HIGH).peer.onPushedBlock = edge.inTrack(HIGH).peer.onFetchResult = () => false;
    trial.run(8000);
    const { stalledNames, stalledMs } = trial.report().playout;
    expect(stalledNames).toEqual([edge.contact.id]);
    expect(stalledMs).toBeGreaterThan(4000);
    const totals = high.slice(0, 2).map((one) => totalsOf(one));
    expect(totals.map(({ stalled }) => stalled > 4000)).toEqual([true, false]);
    const { edges } = trial.source.registrar.roster.changes({ instance: "", revision: 0 }, trial.nowMs);
    const dark = edges.filter(({ reported }) => reported.plays.some(({ isPlaying }) => !isPlaying));
    expect(dark.map(({ id }) => id)).toEqual([edge.contact.id]);
  });
});
