import { expect, test } from "vitest";
import { PlayoutMeter } from "./playout-meter.ts";

/** An edge that joined at 0, and played its last block at 1 s. */
function edge() {
  const watch = new PlayoutMeter();
  const hear = ($case, value, nowMs) => watch.hear({ body: { $case, value } }, 1, nowMs);
  hear("welcome", { epoch: 1 }, 0);
  for (const nowMs of [0, 1000]) watch.acted([{ type: "play", block: { timestampMs: nowMs } }], nowMs);
  return { watch, hear };
}

test.each([
  ["again if no pulse answered it", 1000, 20_100],
  ["only once if a pulse answered it", 21_000, 100],
])("an edge that rejoins reports a stall %s", (_, answeredAtMs, stalledMs) => {
  const { watch, hear } = edge();
  watch.measure(1000);
  expect(watch.measure(21_000).playout.stalledMs).toBe(20_000);
  hear("heartbeatAck", { sentAtMs: answeredAtMs, hasInput: true }, 21_050);
  hear("welcome", { epoch: 1 }, 21_100);
  expect(watch.measure(21_100).playout).toMatchObject({ playingMs: 0, stalledMs });
});

test.each([
  [1000, "stalled"],
  [3400, "playing"],
])("a pulse that is read at 3.5 s excuses a silence only as of its heartbeat, at %i ms", (sentAtMs, state) => {
  const { watch, hear } = edge();
  hear("heartbeatAck", { sentAtMs, hasInput: true, head: { sequence: 0 } }, 3500);
  expect(watch.clockAt(6000).stateAt(6000)).toBe(state);
});
