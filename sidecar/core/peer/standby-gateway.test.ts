import { expect, test } from "vitest";
import { StandbySessions } from "./standby-sessions.ts";

/** A peer with no registrar, whose session with a standby is lost and comes back. Returns its votes after that. */
function votesAfterReturn(address) {
  const votes = [];
  const emit = ({ message }) => message?.body.$case === "preVote" && votes.push(message.body.value.lacksRegistrar);
  const peer = { contact: { role: "edge" }, random: () => 0.5, overload: {}, window: {}, emit, isWatching: () => true };
  const sessions = new StandbySessions(peer, {
    overdueAtMs: -Infinity,
    isLossUnconfirmed: false,
    hurry: () => undefined,
  });
  const ask = (nowMs) => sessions.onMessage(address, { body: { $case: "preVoteRequest" } }, nowMs);
  sessions.configure({ sources: { standbys: [address] } });
  sessions.advance(0);
  ask(0);
  sessions.onClosed(address, 100);
  sessions.advance(1000);
  for (const nowMs of [1000, 2900, 3000]) ask(nowMs);
  return votes;
}

test("an edge whose gateway has only just come back does not vote for a takeover", () => {
  expect(votesAfterReturn("tv.example:443/route")).toEqual([true, false, false, true]);
  expect(votesAfterReturn("10.0.0.1:7400")).toEqual([true, true, true, true]);
});
