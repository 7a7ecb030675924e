import { expect, test } from "vitest";
import { Grievance_Kind } from "../../../../proto/generated/halocast/v1/session.ts";
import { Loans } from "../placement/fallback-feeds.ts";
import { Roster } from "../membership/member-table.ts";
import { Suspicions } from "./chosen-parent-reports.ts";

const { FORGED, WITHHELD } = Grievance_Kind;

function court() {
  const [roster, called] = [new Roster(), []];
  const join = (id, session, role = "edge") => roster.add({ session, role, contact: { id }, credential: {} });
  join("store", 99, "store");
  [..."abcdef"].forEach((id, session) => join(id, session));
  const docket = { hasRoomForSuspect: true, has: () => false, call: ({ contact }) => called.push(contact.id) > 0 };
  const suspicions = new Suspicions({ roster, docket, probes: { ask: () => undefined } });
  const at = (nowMs, ...words) => {
    for (const [accuser, id, kind] of words) suspicions.hear(roster.byId(accuser), id, kind, nowMs);
    suspicions.advance(nowMs);
    return called.splice(0);
  };
  return { roster, join, at };
}

test("forging brings a hearing on one word, and withholding on two, once a dead edge would have shown", () => {
  const { at } = court();
  expect(
    at(0, ["a", "b", FORGED], ["a", "c", WITHHELD], ["a", "c", WITHHELD], ["f", "f", FORGED], ["e", "store", FORGED]),
  ).toEqual(["b"]);
  expect([at(2000), at(2000, ["d", "c", WITHHELD]), at(3250), at(4000)]).toEqual([[], [], ["c"], []]);
});

test("an edge that has brought two hearings in vain is not heard for five minutes, even if it joins again", () => {
  const { roster, join, at } = court();
  expect(at(0, ...[..."bcd"].map((id) => ["a", id, FORGED]))).toEqual(["b", "c"]);
  roster.delete(roster.byId("a"));
  join("a", 10);
  expect([at(290_000, ["a", "e", FORGED]), at(301_000), at(302_000)].flat()).toEqual(["e"]);
});

test("a verdict on its suspect restores an accuser's credit", () => {
  const { roster, at } = court();
  at(0, ...[..."bcd"].map((id) => ["a", id, FORGED]));
  expect(at(1000)).toEqual([]);
  roster.byId("b").isExpelled = true;
  expect(at(2000)).toEqual(["d"]);
});

test("an edge can ask the cloud for each stripe once, ten times a second, and a stream's worth makes slots short", () => {
  const [loans, edge] = [new Loans(), {}];
  expect([loans.asked(edge, [1, 1, 9, 2], 4, 0), loans.areSlotsShort(50, 4)]).toEqual([[1, 2], false]);
  const answers = Array.from({ length: 20 }, () => loans.asked(edge, [0, 1, 2, 3], 4, 0));
  expect([answers.filter(Boolean).length, loans.areSlotsShort(50, 4), loans.areSlotsShort(500, 4)]).toEqual([
    9,
    true,
    false,
  ]);
  loans.remove(edge);
  expect(loans.areSlotsShort(50, 4)).toBe(false);
});
