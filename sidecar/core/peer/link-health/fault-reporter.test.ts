import { expect, test } from "vitest";
import { FaultReporter } from "./fault-reporter.ts";
import { LinkMonitor } from "./link-monitor.ts";

const CONFIG = { blocksPerSecond: 10, latencyMs: 2000 };

/** An edge that has had 3 s of blocks on each subscription, given as its parent and its delay at a time of sending. */
function edgeWith(...subscriptions) {
  const sent = [];
  const monitors = subscriptions.map(([id, delayMsAt]) => {
    const monitor = new LinkMonitor({ parent: { id, role: "edge" }, stripes: 1, highest: -1 }, CONFIG, 0);
    for (let sequence = 0, atMs = 0; atMs + delayMsAt(atMs) <= 3000; sequence++, atMs += 100)
      monitor.onDelivery({ relayedAtMs: atMs, waitedMs: 0, skipped: 0, burstMs: 0 }, sequence, atMs + delayMsAt(atMs));
    return monitor;
  });
  const peer = { config: () => CONFIG, sendToRegistrar: ({ value }) => sent.push(value) };
  const reporter = new FaultReporter(
    peer,
    undefined,
    () => monitors,
    () => ({ hasChosen: () => false }),
  );
  return { reporter, monitors, sent };
}

const quick = () => 20;
const growing = (atMs) => 1000 + atMs;
const draining = (atMs) => 1500 - atMs / 5;

test("a parent is reported if all of its subscriptions stand in a queue that other parents do not have", () => {
  const reports = (...subscriptions) => edgeWith(...subscriptions).reporter.takeQueueingReports(3000);
  expect(reports(["a", growing], ["b", quick])).toEqual([{ parent: "a", pace: 0.5 }]);
  expect(reports(["a", growing], ["a", quick], ["b", quick])).toEqual([]);
  expect(reports(["a", growing], ["b", growing])).toEqual([]);
  expect(reports(["a", draining], ["b", quick])).toEqual([]);
});

test.each([
  ["is prompt", quick, true],
  ["is late too", growing, false],
  ["has always been late", () => 700, false],
])(
  "a stall is reported once a second, and says whether the downlink is clear when another parent %s",
  (_, other, downlinkClear) => {
    const { reporter, monitors, sent } = edgeWith(["a", growing], ["b", other]);
    for (const nowMs of [3000, 3999]) reporter.report(monitors[0], { kind: "stalled", sequence: 11 }, nowMs);
    expect(sent).toMatchObject([{ parent: "a", overdueSequence: 11, downlinkClear }]);
  },
);
