import { expect, test } from "vitest";
import { Outbox } from "../state/outbox.ts";
import { Suspensions } from "../state/suspensions.ts";
import { Demotion } from "./demotion.ts";
import { LinkAvoidance } from "./link-avoidance.ts";

const ignore = () => undefined;
const [parent, child] = ["parent", "child"].map((id) => ({ role: "edge", contact: { id } }));

/** A child whose link to its parent fails at will. `fail` returns the time until which the child avoids the parent. */
function failingLink() {
  let avoidedUntilMs;
  const avoidance = new LinkAvoidance({
    members: { byId: () => child, busyEdges: 100 },
    outbox: new Outbox(),
    assignments: { feedsFrom: () => [{}] },
    placement: { hurry: ignore, topology: { avoidLink: (...link) => (avoidedUntilMs = link.at(-1)) } },
    accusations: { isCredible: () => true },
  });
  const fail = (nowMs) => (avoidance.avoid({ parent: "parent", child: "child", fault: "slow" }, nowMs), avoidedUntilMs);
  return { avoidance, fail };
}

test("a child avoids a parent for longer each time that it fails, until it has long been good", () => {
  const { fail } = failingLink();
  expect([0, 1000, 5000, 14_000, 500_000].map((atMs) => fail(atMs) - atMs)).toEqual([4000, 3000, 8000, 16_000, 4000]);
});

test("a link that failed once has a clean record two minutes later, although no other has failed since", () => {
  const { avoidance, fail } = failingLink();
  const untilMs = fail(0);
  const hasFailed = (afterMs) => avoidance.hasFailedLately(child, parent, untilMs + afterMs);
  expect([0, 120_000, 120_001].map(hasFailed)).toEqual([true, true, false]);
});

test("each demotion lasts twice as long as the one before, until the edge has worked for ten minutes", () => {
  const [outbox, demoted] = [new Outbox(), new Suspensions({ busyEdges: 4 })];
  const placement = { hurry: ignore, closeChallenge: ignore, update: ignore, topology: { clearAvoidance: ignore } };
  const demotion = new Demotion({ outbox, demoted, placement, accusations: { close: ignore } });
  for (const nowMs of [0, 10_000, 30_000, 700_000]) {
    demotion.advance(nowMs);
    demotion.demote(parent, "registrar", [], nowMs);
  }
  expect(outbox.take().map(({ forMs }) => forMs)).toEqual([5000, 10_000, 20_000, 5000]);
  expect([704_999, 705_000].map((nowMs) => (demotion.advance(nowMs), demoted.has(parent)))).toEqual([true, false]);
});
