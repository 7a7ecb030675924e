import { expect, test } from "vitest";
import { Heartbeat } from "../../../proto/generated/halocast/v1/session.ts";
import { join, newRegistrar } from "../testing/members.ts";
import { portalSettingsWith, settingsWith } from "../testing/settings.ts";

const [SOURCE, PORTAL, EDGE, NEWCOMER] = [1, 2, 3, 4];

/** A registrar with a portal on the node a, and an edge on the node b. */
function started() {
  const registrar = newRegistrar(settingsWith({ portal: portalSettingsWith() }));
  join(registrar, SOURCE, "source", "source");
  join(registrar, PORTAL, "portal", "portal", { said: { node: "a" } });
  join(registrar, EDGE, "edge", "edge", { said: { node: "b" } });
  registrar.advance(0);
  const beat = (session, fields) =>
    registrar.hear(
      session,
      { body: { $case: "heartbeat", value: { ...Heartbeat.decode(Buffer.of()), ...fields } } },
      0,
    );
  /** Lets a pod join on the node a, and returns the messages of one kind that follow. */
  const add = (role, kind) => {
    join(registrar, NEWCOMER, "new", role, { said: { node: "a" } });
    return registrar.advance(0).filter(({ message }) => message?.body.$case === kind);
  };
  return { registrar, beat, add };
}

test.for([
  ["edge", "edge", { nodeHasEdge: false }],
  ["edge", "portal", undefined],
  ["portal", "edge", undefined],
  ["portal", "portal", { nodeHasEdge: false }],
])("a new %s waits for the HLS viewers of its own Service only, here those of the %s", ([role, watched, expected]) => {
  const { beat, add } = started();
  beat(PORTAL, { hasHlsViewers: watched === "portal" });
  beat(EDGE, { hasHlsViewers: watched === "edge" });
  expect(add(role, "welcome")[0].message.body.value.hlsViewers).toEqual(expected);
});

test("the viewers whom a portal turns away, cuts off or leaves behind are reported with the edges'", () => {
  const { registrar, beat } = started();
  beat(PORTAL, { viewers: { turnedAway: 40, cutOff: 2, behind: 3 } });
  beat(EDGE, { viewers: { turnedAway: 1, cutOff: 0, behind: 1 } });
  expect(registrar.report(undefined, 1000).viewers).toEqual({ turnedAway: 41, cutOff: 2, behind: 4 });
});

test("a new portal raises the source's upload, and no edge is sent its config again", () => {
  const configs = started().add("portal", "config");
  expect(configs.map(({ session }) => session).sort()).toEqual([SOURCE, NEWCOMER]);
  expect(configs.find(({ session }) => session === SOURCE).message.body.value.uploadBps).toBeGreaterThan(6e6 + 2 * 2e6);
});
