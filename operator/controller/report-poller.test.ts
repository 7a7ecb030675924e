import { expect, onTestFinished, test, vi } from "vitest";
import { Steering } from "./registrar-client.ts";
import { SOURCE_PROTOCOL } from "./registrar-client.ts";
import { ReportPoller } from "./report-poller.ts";

test("one call that times out across a pause of the operator leaves the registrar in doubt, and a second does not", async () => {
  let nowMs = 0;
  const answers = [{ report: {} }, {}, {}];
  const spies = [
    vi.spyOn(performance, "now").mockImplementation(() => nowMs),
    vi.spyOn(Steering.prototype, "steer").mockImplementation(async () => ((nowMs += 8000), answers.shift())),
  ];
  onTestFinished(() => spies.forEach((spy) => spy.mockRestore()));
  const doubts = [];
  await new Promise((resolve) => {
    const poller = new ReportPoller(SOURCE_PROTOCOL, () => {
      if (doubts.push(poller.latestFrom("source:7400").isInDoubt) === 3) resolve(poller.follow(undefined));
    });
    poller.follow({ address: "source:7400", intervalMs: 1 });
  });
  expect(doubts).toEqual([false, true, false]);
});

test("a steering error is kept for the status, and is logged once for as long as it stays the same", async () => {
  const causes = ["refused", "refused", "silent", undefined, "silent"];
  const answers = causes.map((cause) => (cause ? { problem: { cause } } : { report: {} }));
  const spy = vi.spyOn(Steering.prototype, "steer").mockImplementation(async () => answers.shift());
  onTestFinished(() => spy.mockRestore());
  const [kept, logged] = [[], []];
  await new Promise((resolve) => {
    const poller = new ReportPoller(
      SOURCE_PROTOCOL,
      () =>
        kept.push(poller.latestFrom("source:7400").steeringProblem?.cause) === causes.length &&
        resolve(poller.follow(undefined)),
      ({ cause }) => logged.push(cause),
    );
    poller.follow({ address: "source:7400", intervalMs: 1 });
  });
  expect([kept, logged]).toEqual([causes, ["refused", "silent", "silent"]]);
});
