import { expect, test } from "vitest";
import { MisconductReport_Kind } from "../../../../proto/generated/halocast/v1/session.ts";
import { MemberTable } from "../state/member-table.ts";
import { ChosenParentReports } from "./chosen-parent-reports.ts";

const { FORGED, WITHHELD } = MisconductReport_Kind;

function swarm() {
  const [members, demoted, challenged] = [new MemberTable(), new Set(), []];
  const join = (id, session, role = "edge") => members.add({ session, role, contact: { id }, credential: {} });
  join("store", 99, "store");
  [..."abcdef"].forEach((id, session) => join(id, session));
  const challengeScheduler = {
    hasRoomForUnverifiable: true,
    has: () => false,
    begin: ({ contact }) => challenged.push(contact.id) > 0,
  };
  const reports = new ChosenParentReports({
    members,
    demoted,
    challengeScheduler,
    overloads: { explainsWait: () => false },
    probes: { checkAlive: () => undefined },
  });
  const at = (nowMs, ...said) => {
    for (const [accuser, parent, kind] of said) reports.hear(members.byId(accuser), { parent, kind }, nowMs);
    reports.advance(nowMs);
    return challenged.splice(0);
  };
  return { members, demoted, join, at };
}

test("forging brings a challenge on one report, and withholding on two, once a dead edge would have shown", () => {
  const { at } = swarm();
  expect(
    at(0, ["a", "b", FORGED], ["a", "c", WITHHELD], ["a", "c", WITHHELD], ["f", "f", FORGED], ["e", "store", FORGED]),
  ).toEqual(["b"]);
  expect([at(2000), at(2000, ["d", "c", WITHHELD]), at(3250), at(4000)]).toEqual([[], [], ["c"], []]);
});

test("an edge that has brought two challenges in vain is ignored for five minutes, even if it joins again", () => {
  const { members, join, at } = swarm();
  expect(at(0, ...[..."bcd"].map((id) => ["a", id, FORGED]))).toEqual(["b", "c"]);
  members.delete(members.byId("a"));
  join("a", 10);
  expect([at(290_000, ["a", "e", FORGED]), at(301_000), at(302_000)].flat()).toEqual(["e"]);
});

test("a verdict on its suspect makes a reporter credible again", () => {
  const { members, demoted, at } = swarm();
  at(0, ...[..."bcd"].map((id) => ["a", id, FORGED]));
  expect(at(1000)).toEqual([]);
  demoted.add(members.byId("b"));
  expect(at(2000)).toEqual(["d"]);
});
