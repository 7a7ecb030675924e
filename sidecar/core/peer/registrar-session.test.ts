import { expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { RegistrarSession } from "./registrar-session.ts";

/** The times at which a peer opens a session in five minutes, when each is refused at once or never answered. */
function tries(seed, isRefused) {
  const times = [];
  let nowMs = 0;
  const session = new RegistrarSession(
    {
      emit: ({ type }) => type === "openSession" && times.push(nowMs),
      random: seededRandom(seed),
      contact: { role: "edge" },
      overload: { isOngoing: false },
    },
    { join: () => ({}), heartbeat: () => ({}) },
  );
  for (; nowMs < 300_000; nowMs += 10) {
    session.advance(nowMs);
    if (isRefused && times.at(-1) === nowMs) session.onClosed(nowMs);
  }
  return times;
}

const between = (fromMs, toMs, times) => times.filter((atMs) => atMs >= fromMs && atMs < toMs).length;

test("a peer tries often enough for a source that restarts, and seldom once its budget is spent", () => {
  const times = tries(1, true);
  expect(between(20_000, 30_000, times)).toBeGreaterThanOrEqual(20);
  expect(between(200_000, 300_000, times)).toBeLessThan(60);
});

test("a registrar that is silent is tried ever less often, and not by all peers together", () => {
  const [one, other] = [tries(1, false), tries(2, false)];
  expect(between(200_000, 300_000, one)).toBeLessThanOrEqual(17);
  expect(one.filter((atMs) => atMs > 0 && other.includes(atMs))).toEqual([]);
});

test("an idle edge asks every second while the source has no input, and every 10 s once that is back", () => {
  const peer = { contact: { role: "edge" }, overload: { isOngoing: false }, emit: () => undefined };
  const session = new RegistrarSession(peer, { join: () => ({}), heartbeat: () => ({}) });
  session.setIdle(true, 0);
  session.advance(0);
  session.onMessage({ body: { $case: "welcome", value: { epoch: 1 } } }, undefined, 0);
  let nowMs = 0;
  const heartbeatsAtMs = [false, false, true, true].map((hasInput) => {
    session.advance(nowMs);
    session.onMessage({ body: { $case: "heartbeatAck", value: { hasInput } } }, 1, nowMs);
    return (nowMs = session.advance(nowMs));
  });
  expect(heartbeatsAtMs).toEqual([1000, 2000, 12_000, 22_000]);
});
