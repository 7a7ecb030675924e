import { expect, test } from "vitest";
import { MisconductReport_Kind } from "../../../../proto/generated/halocast/v1/session.ts";
import { FallbackFeeds } from "../discovery/fallback-feeds.ts";
import { MemberTable } from "../state/member-table.ts";
import { Suspicions } from "./chosen-parent-reports.ts";

const { FORGED, WITHHELD } = MisconductReport_Kind;

function court() {
  const [members, called] = [new MemberTable(), []];
  const join = (id, session, role = "edge") => members.add({ session, role, contact: { id }, credential: {} });
  join("store", 99, "store");
  [..."abcdef"].forEach((id, session) => join(id, session));
  const challengeScheduler = {
    hasRoomForSuspect: true,
    has: () => false,
    call: ({ contact }) => called.push(contact.id) > 0,
  };
  const suspicions = new Suspicions({ members, challengeScheduler, probes: { ask: () => undefined } });
  const at = (nowMs, ...words) => {
    for (const [accuser, id, kind] of words) suspicions.hear(members.byId(accuser), id, kind, nowMs);
    suspicions.advance(nowMs);
    return called.splice(0);
  };
  return { members, join, at };
}

test("forging brings a hearing on one word, and withholding on two, once a dead edge would have shown", () => {
  const { at } = court();
  expect(
    at(0, ["a", "b", FORGED], ["a", "c", WITHHELD], ["a", "c", WITHHELD], ["f", "f", FORGED], ["e", "store", FORGED]),
  ).toEqual(["b"]);
  expect([at(2000), at(2000, ["d", "c", WITHHELD]), at(3250), at(4000)]).toEqual([[], [], ["c"], []]);
});

test("an edge that has brought two hearings in vain is not heard for five minutes, even if it joins again", () => {
  const { members, join, at } = court();
  expect(at(0, ...[..."bcd"].map((id) => ["a", id, FORGED]))).toEqual(["b", "c"]);
  members.delete(members.byId("a"));
  join("a", 10);
  expect([at(290_000, ["a", "e", FORGED]), at(301_000), at(302_000)].flat()).toEqual(["e"]);
});

test("a verdict on its suspect restores an accuser's credit", () => {
  const { members, at } = court();
  at(0, ...[..."bcd"].map((id) => ["a", id, FORGED]));
  expect(at(1000)).toEqual([]);
  members.byId("b").isDemoted = true;
  expect(at(2000)).toEqual(["d"]);
});

test("an edge can ask the cloud for each stripe once, ten times a second, and a stream's worth makes slots short", () => {
  const [fallbackFeeds, edge] = [new FallbackFeeds(), {}];
  expect([fallbackFeeds.asked(edge, [1, 1, 9, 2], 4, 0), fallbackFeeds.areSlotsShort(50, 4)]).toEqual([[1, 2], false]);
  const answers = Array.from({ length: 20 }, () => fallbackFeeds.asked(edge, [0, 1, 2, 3], 4, 0));
  expect([
    answers.filter(Boolean).length,
    fallbackFeeds.areSlotsShort(50, 4),
    fallbackFeeds.areSlotsShort(500, 4),
  ]).toEqual([9, true, false]);
  fallbackFeeds.remove(edge);
  expect(fallbackFeeds.areSlotsShort(50, 4)).toBe(false);
});
