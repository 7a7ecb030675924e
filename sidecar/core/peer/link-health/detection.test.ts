import { expect, test, vi } from "vitest";
import { ReportRelay } from "./report-relay.ts";
import { LinkScores } from "../../protocol/link-scores.ts";
import { LinkMonitor } from "./link-monitor.ts";

const report = (witness, stripe, atMs, rest) => ({
  ...{ suspect: "suspect", leader: "leader", throughput: 0, losses: 0, hmac: new Uint8Array() },
  ...{ witness, stripe, atMs, ...rest },
});

function peer(id, children = []) {
  const [sendToRegistrar, piggyback] = [vi.fn(), vi.fn((_, child) => children.includes(child))];
  return { sendToRegistrar, piggyback, reportRelay: new ReportRelay({ contact: { id }, sendToRegistrar }, piggyback) };
}

function verdicts(...links) {
  const { reportRelay, sendToRegistrar } = peer("leader");
  for (const atMs of [0, 100, 200]) for (const link of links) reportRelay.judge(report(...link, atMs), atMs);
  return sendToRegistrar.mock.calls.map(([{ value }]) => value.links.map(({ witness }) => witness).join(""));
}

test("a leader gives a verdict on two block numbers from two witnesses, and on nothing less", () => {
  expect(verdicts(["a", 0], ["b", 0], ["c", 0])).toEqual([]);
  expect(verdicts(["a", 0], ["a", 1], ["a", 2])).toEqual([]);
  expect(verdicts(["a", 0], ["b", 1])).toContain("ab");
});

test("reports are smoothed: one silence is forgiven, a second is not, and a good one clears the link", () => {
  const scores = new LinkScores(10);
  const after = [0, 0, 1].map((throughput, atMs) => scores.hear(report("a", 0, atMs, { throughput }), atMs));
  expect(after.map(({ failingSinceMs }) => failingSinceMs)).toEqual([undefined, 1, undefined]);
});

test("reports that are repeated, stale, out of range or too many count for nothing", () => {
  const scores = new LinkScores(1);
  expect(scores.hear(report("a", 0, 5000), 5000)).toBeDefined();
  const bad = [report("a", 0, 5000), report("a", 0, 9e9), report("a", 0, 5001, { losses: NaN }), report("b", 0, 5001)];
  expect(bad.map((one) => scores.hear(one, 5001))).toEqual(bad.map(() => undefined));
  expect(scores.hear(report("b", 0, 9000), 9000)).toBeDefined();
});

test("a router passes on its parent's own reports alone, by the registrar if the leader is not its child", () => {
  const [near, far] = [peer("router", ["leader"]), peer("router")];
  const [own, foreign] = [report("parent", 0, 0), report("other", 0, 0)];
  for (const { reportRelay } of [near, far]) reportRelay.onReports([own, foreign], "parent", 0);
  expect([near.piggyback.mock.calls, near.sendToRegistrar.mock.calls]).toEqual([[[own, "leader", 0]], []]);
  expect(far.sendToRegistrar.mock.calls).toEqual([[{ $case: "report", value: own }]]);
});

/** A link of four stripes and 20 ms, on which block 0 has come at 1000. */
function monitored() {
  const monitor = new LinkMonitor(
    { parent: { role: "edge" }, stripes: 4, highest: -1 },
    { blocksPerSecond: 40, latencyMs: 2000 },
    0,
  );
  const arrive = (sequence, sentAtMs, nowMs, rest) =>
    monitor.onDelivery({ relayedAtMs: sentAtMs, waitedMs: 0, skipped: 0, burstMs: 0, ...rest }, sequence, nowMs);
  arrive(0, 980, 1000);
  return { monitor, arrive };
}

test("a gap is a loss unless the parent says that it skipped the block", () => {
  const { arrive } = monitored();
  expect([arrive(8, 1180, 1200, { skipped: 1 }).losses, arrive(16, 1380, 1400).losses]).toEqual([0, 0.5]);
});

test("a late block shows the link's pace, unless a declared burst or the peer's own pause explains it", () => {
  expect(monitored().arrive(4, 1080, 1500).throughput).toBeCloseTo(0.2);
  expect(monitored().arrive(4, 1080, 1500, { burstMs: 400 }).throughput).toBe(1);
  const { monitor, arrive } = monitored();
  monitor.excuse(1500);
  expect([monitor.checkSilence(1500), arrive(4, 1080, 1500).throughput]).toEqual([undefined, 1]);
});

test("keepalives keep a link sound, and a silence is reported ever less often", () => {
  const { monitor, arrive } = monitored();
  for (let nowMs = 1200; nowMs <= 3000; nowMs += 200) {
    expect(monitor.checkSilence(nowMs)).toBeUndefined();
    arrive(undefined, nowMs - 20, nowMs);
  }
  const times = Array.from({ length: 10_000 }, (_, ms) => 3000 + ms).filter((nowMs) => monitor.checkSilence(nowMs));
  expect(times.slice(0, 2)).toEqual([3490, 3590]);
  expect(times.length).toBeLessThan(20);
});
