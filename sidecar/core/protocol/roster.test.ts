import { expect, test } from "vitest";
import { MAX_STEERING_BYTES } from "../../../common/grpc/client.ts";
import { MAX_ROSTER_EDGES } from "../../../common/model/roster.ts";
import { RosterEntry_State, RosterPage } from "../../../proto/generated/halocast/v1/roster.ts";
import { played, presentEdge } from "../testing/roster.ts";
import { Roster } from "./roster.ts";

const START = { instance: "", revision: 0 };

function readAll(roster, cursor = START) {
  const pages = [];
  do pages.push(roster.changes(pages.at(-1)?.cursor ?? cursor, 0));
  while (pages.at(-1).hasMore);
  return pages;
}

test("only a change that matters has a new revision, and drifting figures at most every 15 s", () => {
  const roster = new Roster("a");
  const revisionAfter = (atMs, play) => (
    roster.update(presentEdge("leeds", [played("news", play)]), atMs),
    roster.cursor.revision
  );
  expect(revisionAfter(0, { onTimeBlocks: 100 })).toBe(1);
  expect(revisionAfter(60_000, { onTimeBlocks: 2400 })).toBe(1);
  expect(revisionAfter(61_000, { onTimeBlocks: 2400, missedBlocks: 1 })).toBe(2);
  expect(revisionAfter(62_000, { onTimeBlocks: 2400, missedBlocks: 100 })).toBe(2);
  expect(revisionAfter(63_000, { onTimeBlocks: 2400, missedBlocks: 100, isPlaying: false })).toBe(3);
});

test("a reader gets what has changed since its cursor, and everything from another registrar", () => {
  const roster = new Roster("a");
  for (const id of ["leeds", "york", "hull"]) roster.update(presentEdge(id), 0);
  const { cursor } = roster;
  roster.left("york", true, 1000);
  roster.left("leeds", false, 2000);
  expect(roster.changes(cursor, 5000)).toMatchObject({
    startsOver: false,
    edges: [
      { id: "york", state: RosterEntry_State.STOPPED, silentMs: 4000 },
      { id: "leeds", state: RosterEntry_State.LOST, silentMs: 3000 },
    ],
  });
  expect(roster.changes({ ...cursor, instance: "b" }, 5000)).toMatchObject({ startsOver: true, edges: { length: 3 } });
});

test("a full roster drops the edges that went first, and a reader who has missed that starts over once", () => {
  const roster = new Roster("a");
  roster.update(presentEdge("stays"), 0);
  const { cursor } = roster;
  for (let index = 0; index < MAX_ROSTER_EDGES + 600; index++) {
    roster.update(presentEdge(`e${index}`), 0);
    roster.left(`e${index}`, false, 0);
  }
  const pages = readAll(roster, cursor);
  const ids = pages.flatMap(({ edges }) => edges.map(({ id }) => id));
  expect([ids.length, ...ids.slice(0, 2)]).toEqual([MAX_ROSTER_EDGES, "stays", "e601"]);
  expect(pages.filter(({ startsOver }) => startsOver)).toEqual([pages[0]]);
  expect(roster.changes(pages.at(-1).cursor, 0).edges).toEqual([]);
});

test("an edge's own text is listed only in its expected form, and the fullest page fits an answer", () => {
  const roster = new Roster("a");
  const reported = { version: "1.0\x1b[2J", nat: "<b>", plays: [played("a b\n"), played("news")] };
  roster.update({ ...presentEdge("leeds"), node: '"}', reported }, 0);
  expect(roster.changes(START, 0).edges).toMatchObject([
    { node: "", reported: { version: "", nat: "", plays: [{ channel: "news" }] } },
  ]);

  const plays = Array.from({ length: 100 }, (_, index) =>
    played(`${index}`.padEnd(63, "x"), { isPlaying: index < 99 }),
  );
  for (let index = 0; index < 500; index++)
    roster.update(
      { ...presentEdge(`${index}`.padEnd(253, "x"), plays), node: "n".repeat(253), zone: "z".repeat(63) },
      0,
    );
  const page = roster.changes(START, 0);
  expect(page.edges[1].reported.plays).toMatchObject({ length: 32, 0: { isPlaying: false } });
  expect(RosterPage.encode(page).finish().length).toBeLessThan(MAX_STEERING_BYTES);
});
