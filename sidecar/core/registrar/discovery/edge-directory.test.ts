import { expect, test } from "vitest";
import { Heartbeat, PlayoutTime_State, RegistrarMessage } from "../../../../proto/generated/halocast/v1/session.ts";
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

/** A registrar with a portal, and with edges that have each sent one heartbeat. Returns what the portal is told. */
function directoryOf(sites, edges) {
  const registrar = newRegistrar(settingsWith({ topology: "Mesh", portal: portalSettingsWith({ sites }) }));
  join(registrar, 1, "source", "source");
  join(registrar, PORTAL, "portal", "portal");
  for (const [index, { zone, node = "", httpsHost = "", certificateTrouble }] of edges.entries()) {
    join(registrar, EDGE + index, `edge-${index}`, "edge", { zone, invitation: `${index}`, said: { node } });
    const playerAccess = { httpPort: 8080, httpsPort: 0, httpsHost, room: 1 };
    const value = { ...Heartbeat.decode(Buffer.of()), playerAccess, certificateTrouble };
    registrar.hear(EDGE + index, { body: { $case: "heartbeat", value } }, 0);
  }
  const messages = registrar
    .advance(0)
    .flatMap(({ message }) => (message?.body.$case === "edgeDirectory" ? message : []));
  return { messages, pages: messages.map(({ body }) => body.value), health: registrar.report(undefined, 0).portal };
}

test("a directory that is too large for one message comes in several", () => {
  const edge = { zone: "z".repeat(63), node: "n".repeat(253), httpsHost: "h".repeat(253) };
  const { messages, pages } = directoryOf([], Array(500).fill(edge));
  const sizes = messages.map((message) => RegistrarMessage.encode(message).finish().length);
  expect(sizes.reduce((a, b) => a + b)).toBeGreaterThan(256 * 1024);
  expect(Math.max(...sizes)).toBeLessThan(128 * 1024);
  expect(pages.map(({ isWhole }) => isWhole)).toEqual([true, false, false, false]);
  expect(new Set(pages.flatMap(({ entries }) => entries.map(({ id }) => id))).size).toBe(500);
});

test("an edge whose certificate is unusable is withdrawn only where its site's URL needs HTTPS", () => {
  const urls = { leeds: "https://leeds.example", york: "http://york.example", hull: "", bath: "https://bath.example" };
  const sites = Object.entries(urls).map(([zone, url]) => ({ zone, networks: [], url }));
  const edges = sites.map(({ zone }) => ({
    zone,
    certificateTrouble: { state: zone === "bath" ? "renewal_refused" : "unusable", fault: "expired", expiresAtMs: 0 },
  }));
  const { pages, health } = directoryOf(sites, edges);
  expect(pages[0].entries.map(({ isHealthy }) => isHealthy)).toEqual([false, true, true, true]);
  expect(health.zonesWithoutEdge).toEqual(["leeds"]);
});
