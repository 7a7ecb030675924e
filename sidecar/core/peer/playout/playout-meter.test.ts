import { expect, test } from "vitest";
import { PlayoutMeter } from "./playout-meter.ts";

/** An edge that joined at 0, and played its last block at 1 s. */
function edge() {
  const meter = new PlayoutMeter();
  const receive = ($case, value, nowMs) => meter.onRegistrarMessage({ body: { $case, value } }, 1, nowMs);
  receive("welcome", { epoch: 1 }, 0);
  for (const nowMs of [0, 1000]) meter.onActions([{ type: "play", block: { timestampMs: nowMs } }], nowMs);
  return { meter, receive };
}

test.each([
  ["again if no ack answered it", 1000, 20_100],
  ["only once if an ack answered it", 21_000, 100],
])("an edge that rejoins reports a stall %s", (_, answeredAtMs, stalledMs) => {
  const { meter, receive } = edge();
  meter.takeMeasurements(1000);
  expect(meter.takeMeasurements(21_000).playout.stalledMs).toBe(20_000);
  receive("heartbeatAck", { sentAtMs: answeredAtMs, hasInput: true }, 21_050);
  receive("welcome", { epoch: 1 }, 21_100);
  expect(meter.takeMeasurements(21_100).playout).toMatchObject({ playingMs: 0, stalledMs });
});

test.each([
  [1000, "stalled"],
  [3400, "playing"],
])("an ack that is read at 3.5 s excuses a silence only as of its heartbeat, at %i ms", (sentAtMs, state) => {
  const { meter, receive } = edge();
  receive("heartbeatAck", { sentAtMs, hasInput: true, head: { sequence: 0 } }, 3500);
  expect(meter.clockAt(6000).stateAt(6000)).toBe(state);
});
