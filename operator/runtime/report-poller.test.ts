import { expect, onTestFinished, test, vi } from "vitest";
import { Steering } from "../../sidecar/transport/steering.ts";
import { ReportPoller } from "./report-poller.ts";

test("one call that times out across a pause of the operator leaves the registrar in doubt, and a second does not", async () => {
  let nowMs = 0;
  const answers = [{}, undefined, undefined];
  const spies = [
    vi.spyOn(performance, "now").mockImplementation(() => nowMs),
    vi.spyOn(Steering.prototype, "steer").mockImplementation(async () => ((nowMs += 8000), answers.shift())),
  ];
  onTestFinished(() => spies.forEach((spy) => spy.mockRestore()));
  const doubts = [];
  await new Promise((resolve) => {
    const poller = new ReportPoller(() => {
      if (doubts.push(poller.isInDoubt) === 3) resolve(poller.follow(undefined));
    });
    poller.follow({ address: "source:7400", intervalMs: 1 });
  });
  expect(doubts).toEqual([false, true, false]);
});
