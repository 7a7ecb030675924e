import { expect, test } from "vitest";
import { Heartbeat, PlayoutTime_State } from "../../../../proto/generated/halocast/v1/session.ts";
import { join, newRegistrar } from "../../testing/members.ts";
import { portalSettingsWith, settingsWith } from "../../testing/settings.ts";

const [PORTAL, EDGE] = [2, 3];

test("a portal hears of an edge once, and then only when it fills, stalls, hangs or goes", () => {
  const sites = [{ zone: "leeds", networks: [], url: "" }];
  const registrar = newRegistrar(settingsWith({ portal: portalSettingsWith({ sites }) }));
  join(registrar, 1, "source", "source");
  join(registrar, PORTAL, "portal", "portal");
  join(registrar, EDGE, "a", "edge", { zone: "leeds", host: "192.0.2.1" });
  let nowMs = 0;
  const beat = (session, fields) =>
    registrar.hear(
      session,
      { body: { $case: "heartbeat", value: { ...Heartbeat.decode(Buffer.of()), ...fields } } },
      nowMs,
    );
  /** Lets some time pass, and returns what the portal was told. Without a room, the edge is silent. */
  const after = (ms, room, state = PlayoutTime_State.PLAYING) => {
    nowMs += ms;
    for (const session of [1, PORTAL]) beat(session);
    const playerAccess = { httpPort: 8080, httpsPort: 0, httpsHost: "", room };
    if (room !== undefined) beat(EDGE, { playerAccess, playout: { state, playingMs: 0, stalledMs: 0 } });
    const told = registrar.advance(nowMs).filter(({ message }) => message?.body.$case === "edgeDirectory");
    expect(told.filter(({ session }) => session !== PORTAL)).toEqual([]);
    return told[0]?.message.body.value;
  };
  const unserved = () => registrar.report(undefined, nowMs).portal.zonesWithoutEdge;

  const entry = { id: "a", zone: "leeds", localHost: "10.0.0.1", publicHost: "192.0.2.1", isHealthy: true };
  expect(after(0, 300)).toMatchObject({ isWhole: true, entries: [{ ...entry, access: { room: 256 } }] });
  expect([after(1000, 290), unserved()]).toEqual([undefined, []]);
  expect(after(1000, 0)).toMatchObject({ isWhole: false, entries: [{ isHealthy: true, access: { room: 0 } }] });
  expect(after(1000, 2 ** 32 - 1, PlayoutTime_State.STALLED).entries).toMatchObject([
    { isHealthy: false, access: { room: 4096 } },
  ]);
  expect(unserved()).toEqual(["leeds"]);
  expect(after(1000, 1, PlayoutTime_State.NO_INPUT).entries).toMatchObject([{ isHealthy: true }]);
  expect([after(1000), after(1000), after(1000)?.entries]).toMatchObject([
    undefined,
    undefined,
    [{ isHealthy: false }],
  ]);
  registrar.sessionClosed(EDGE);
  expect(after(250)).toEqual({ isWhole: false, entries: [], removed: ["a"] });
});
