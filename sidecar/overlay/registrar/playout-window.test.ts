import { expect, test } from "vitest";
import { PlayoutTime_State } from "../../../proto/generated/halocast/v1/session.ts";
import { PlayoutWatch } from "../availability/playout-watch.ts";
import { PlayoutWindow } from "./playout-window.ts";

const { PLAYING, STALLED } = PlayoutTime_State;

function channel(...ids) {
  const window = new PlayoutWindow();
  const edges = ids.map((id) => ({ role: "edge", standing: "member", contact: { id } }));
  const beat = (index, heartbeat, sourceTimeMs) =>
    window.add(edges[index], (edges[index].heartbeat = heartbeat), { sourceTimeMs, hasInput: true }, 3000);
  return { beat, report: (nowMs) => window.report(edges, nowMs) };
}

const time = (state, playingMs, stalledMs) => ({ playout: { state, playingMs, stalledMs } });

test("an outage that an edge reports on rejoining leaves the window as it would have had it been reported at once", () => {
  const { beat, report } = channel("a");
  beat(0, time(STALLED, 0, 57_000), 100_000);
  for (let second = 101; second <= 110; second++) beat(0, time(PLAYING, 1000, 0), second * 1000);
  expect(report(110_000).playout).toMatchObject({ playingMs: 10_000, stalledMs: 4000, stalledEdges: 0 });
});

test("an edge that overstates its time weighs no more than another", () => {
  const { beat, report } = channel("honest", "liar");
  for (let second = 1; second <= 30; second++) {
    beat(0, time(PLAYING, 1000, 0), second * 1000);
    beat(1, time(STALLED, 0, 2 ** 32 - 1), second * 1000);
  }
  expect(report(30_000).playout).toMatchObject({ playingMs: 14_000, stalledMs: 14_000, stalledNames: ["liar"] });
});

test("an edge is unsettled until it plays, and for 3 s after it has missed a block", () => {
  const { beat, report } = channel("a");
  const unsettled = [undefined, 0, 1, 0, 0, 0].map((missedBlocks, second) => {
    if (missedBlocks !== undefined) beat(0, { ...time(PLAYING, 1000, 0), tally: { missedBlocks } }, second * 1000);
    return report(second * 1000).playout.unsettledEdges;
  });
  expect(unsettled).toEqual([1, 0, 1, 1, 1, 0]);
});

test("a viewer who is cut off or turned away counts once and for 15 s, and one who is behind while that lasts", () => {
  const { beat, report } = channel("a");
  const watch = new PlayoutWatch(() => ({ cutOff: 2, turnedAway: 5, behind: 1 }));
  for (const nowMs of [1000, 2000]) beat(0, watch.measure(nowMs), nowMs);
  expect([report(15_000).viewers, report(16_000).viewers]).toEqual([
    { cutOff: 2, turnedAway: 5, behind: 1 },
    { cutOff: 0, turnedAway: 0, behind: 1 },
  ]);
});
