import { expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../e2e/support/eventually.ts";
import { LiveStream, MAX_VIEWERS } from "../media/playout/live-stream.ts";
import { Playout } from "../media/playout/playout.ts";
import { TestChannel } from "./testing/test-channel.ts";

test("an edge's viewers who are turned away, cut off or far behind reach the operator's report", async () => {
  const channel = await TestChannel.start();
  const edge = await channel.add("edge", "edge");
  await eventually(async () => expect((await fetch(`${edge.http}/streamz`)).status).toBe(200));
  const spies = [
    vi.spyOn(LiveStream.prototype, "viewers", "get").mockReturnValue(MAX_VIEWERS),
    vi.spyOn(Playout.prototype, "viewersCutOff", "get").mockReturnValue(2),
    vi.spyOn(Playout.prototype, "viewersFarBehind", "get").mockReturnValue(3),
  ];
  onTestFinished(() => spies.forEach((spy) => spy.mockRestore()));
  expect((await fetch(`${edge.http}/live.ts`)).status).toBe(503);
  await eventually(async () =>
    expect((await channel.steer()).viewers).toEqual({ turnedAway: 1, cutOff: 2, behind: 3 }),
  );
});
