import { expect, test } from "vitest";
import { Contact_Approach } from "../../../proto/generated/halocast/v1/contact.ts";
import { poolSettingsWith } from "../testing/settings.ts";
import { DistributionMembers } from "./distribution-members.ts";

const SETTINGS = {
  transfer: {},
  pool: poolSettingsWith({ uploadBps: 2e6 }),
  sourceUploadBps: 50e6,
  angelUploadBps: 10e6,
  edgeDownloadBps: 0,
  outsideAddresses: { source: "shops.example:443", gateway: "shops.example:443" },
  hours: [{ fromMinute: 0, toMinute: 60, timeZone: "UTC" }],
};
const SESSIONS = { source: 1, angel: 2, "a@t": 3, "b@t": 4, "c@t": 5 };

/** A source, an angel, two outside edges behind one public address, and a third behind another. */
function start() {
  const routeThrough = (gateway, inner) => `${gateway}/${inner}`;
  const options = { generation: 1, recordKey: "k", signRecord: () => Buffer.of(1), routeThrough, random: () => 0.5 };
  const members = new DistributionMembers(SETTINGS, options, 0);
  for (const [id, session] of Object.entries(SESSIONS)) {
    const isEdge = id.includes("@");
    const credential = { id, role: isEdge ? "edge" : id, key: id, zone: "", invitation: id, maxUses: isEdge ? 1 : 0 };
    const host = id === "c@t" ? "203.0.113.2" : "203.0.113.1";
    members.join(session, { credential, host }, { address: `10.0.0.${session}:7400`, node: "" }, 0);
  }
  const hear = (id, $case, value) => members.hearTraversal(SESSIONS[id], { body: { $case, value } }, 100);
  return { members, hear };
}

const placed = (actions) => actions.flatMap(({ record }) => record?.id ?? []);
const told = (actions, $case) => actions.filter(({ message }) => message?.body.$case === $case);
const planOf = (...ids) => ({ senders: ids.map((id) => ({ id })), receivers: [] });

test("an outside edge is placed only when it has found its LAN, or has taken too long", () => {
  const { members, hear } = start();
  expect(placed(members.advance())).toEqual(["source", "angel"]);
  hear("a@t", "natStatus", { nat: "cone", lan: "a@t" });
  expect(placed(members.advance())).toEqual(["a@t"]);
  members.review(8000);
  expect(placed(members.advance())).toEqual(["b@t", "c@t"]);
});

test("a plan leads to the cloud by the gateway, to a neighbour on the LAN, and to another site by a punch", () => {
  const { members, hear } = start();
  for (const id of ["a@t", "b@t", "c@t"]) hear(id, "natStatus", { nat: "cone", lan: "a@t" });
  const { senders } = members.addressed(SESSIONS["a@t"], planOf("angel", "b@t", "c@t", "gone"));
  expect(senders.map(({ address, approach }) => [address, approach])).toEqual([
    ["shops.example:443/10.0.0.2:7400", Contact_Approach.DIRECT],
    ["10.0.0.4:7400", Contact_Approach.DIRECT],
    ["203.0.113.2:7400", Contact_Approach.PUNCH],
  ]);
});

test("a signal goes only to a peer in its sender's plan", () => {
  const { members, hear } = start();
  members.addressed(SESSIONS["a@t"], planOf("c@t"));
  members.advance();
  for (const to of ["b@t", "c@t"]) hear("a@t", "signal", { to, nonce: 1 });
  expect(told(members.advance(), "traversal").map(({ session }) => session)).toEqual([SESSIONS["c@t"]]);
});

test("a refusal names the pool, where the remedy is", () => {
  const { members } = start();
  members.configure({ ...SETTINGS, outsideAddresses: {} }, 1000);
  const { reason } = members.advance().find(({ type }) => type === "close");
  expect(reason).toBe("the distribution's pool takes no outside edges. Set spec.outside of the EdgePool");
});

test("an edit reaches only those whom it concerns, and a revoked edge is dropped", () => {
  const { members } = start();
  const welcomes = told(members.advance(), "welcome").map(({ message }) => message.body.value);
  expect(welcomes.map(({ uploadBps, hours }) => [uploadBps, hours.length]).slice(0, 3)).toEqual([
    [50e6, 0],
    [10e6, 0],
    [2e6, 1],
  ]);
  members.configure({ ...SETTINGS, angelUploadBps: 0, pool: { ...SETTINGS.pool, revoked: ["b@t"] } }, 1000);
  const actions = members.advance();
  expect(told(actions, "welcome")).toMatchObject([
    { session: SESSIONS.angel, message: { body: { value: { uploadBps: 0 } } } },
  ]);
  expect(actions).toContainEqual({ type: "close", session: SESSIONS["b@t"], reason: "it is revoked" });
});
