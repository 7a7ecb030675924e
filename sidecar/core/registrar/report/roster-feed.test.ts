import { expect, test } from "vitest";
import { RosterEntry_State } from "../../../../proto/generated/halocast/v1/roster.ts";
import { Heartbeat, PlayoutTime_State } from "../../../../proto/generated/halocast/v1/session.ts";
import { join, newRegistrar } from "../../testing/members.ts";
import { settingsWith } from "../../testing/settings.ts";
import { EdgePlays } from "./edge-plays.ts";

const { PLAYING, STALLED, IDLE } = PlayoutTime_State;

function heartbeat(state, onTimeBlocks = 0, missedBlocks = 0) {
  const blank = Heartbeat.decode(new Uint8Array());
  return { ...blank, playout: { state, playingMs: 0, stalledMs: 0 }, counters: { onTimeBlocks, missedBlocks } };
}

test("a channel's roster tells an edge that stopped from one that was lost, and has an idle edge's whole upload", () => {
  const registrar = newRegistrar(settingsWith({ onDemand: { lingerMs: 1000, mayLend: false } }));
  join(registrar, 0, "source", "source");
  const said = { version: "1.2.0", demand: { isWatched: false, uploadShare: 0 } };
  ["idle", "stops", "dies"].forEach((id, index) => join(registrar, index + 1, id, "edge", { said, uploadBps: 3e6 }));
  registrar.hear(1, { body: { $case: "heartbeat", value: heartbeat(IDLE) } }, 0);
  registrar.advance(0);
  registrar.hear(2, { body: { $case: "leave", value: {} } }, 100);
  for (const session of [2, 3]) registrar.sessionClosed(session);
  registrar.advance(2000);
  expect(registrar.roster.changes({ instance: "", revision: 0 }, 2000).edges).toMatchObject([
    { id: "idle", state: RosterEntry_State.ONLINE, uploadBps: 3e6, reported: { version: "1.2.0", plays: [] } },
    { id: "stops", state: RosterEntry_State.STOPPED, silentMs: 1900 },
    { id: "dies", state: RosterEntry_State.LOST, silentMs: 2000 },
  ]);
});

test("an edge whose rendition stalls has no picture although track 0 plays, until it lets that rendition go", () => {
  const [plays, credential] = [new EdgePlays(), {}];
  const main = { credential, heardAtMs: 0, heartbeat: heartbeat(PLAYING, 5) };
  plays.count(main, main.heartbeat, 0);
  plays.count({ credential, heardAtMs: 0 }, heartbeat(STALLED, 10, 30), 0);
  expect(plays.of(main, 1000)).toMatchObject([{ isPlaying: false, onTimeBlocks: 15, missedBlocks: 30 }]);
  for (const atMs of [40_000, 80_000]) plays.count(main, main.heartbeat, atMs);
  expect(plays.of(main, 80_000)).toMatchObject([{ isPlaying: true, onTimeBlocks: 10, missedBlocks: 0 }]);
});
