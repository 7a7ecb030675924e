import { randomBytes } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { Registry } from "prom-client";
import { expect, test } from "vitest";
import { Roster } from "../../sidecar/core/protocol/roster.ts";
import { played, presentEdge } from "../../sidecar/core/testing/roster.ts";
import { exportRosters } from "../runtimes/kubernetes/roster-metrics.ts";
import { decodeRoster, encodeRoster } from "./format.ts";
import { RosterKeeper } from "./keeper.ts";
import { recordForgotten } from "./records.ts";

const shops = (count) => Array.from({ length: count }, (_, index) => `shop-${index}@t1`);

/** A registrar's roster and its keeper, with a pass each second of a virtual clock. */
class Fleet {
  nowMs = 1.8e12;
  roster = new Roster("first");
  events = [];
  warnings = [];
  pods = [];
  revoked = [];
  writes = 0;
  calls = 0;
  records = {};
  stores = {
    roster: {
      name: "the store",
      intervalMs: 60_000,
      read: async () => this.bytes,
      write: async (bytes) => {
        if (this.isBroken) throw new Error("forbidden");
        this.bytes = bytes;
        this.writes++;
      },
    },
    refreshMs: Infinity,
    forgotten: { read: async () => this.records, change: async (records) => Object.assign(this.records, records) },
  };

  static async of(ids) {
    const fleet = new Fleet();
    fleet.restartOperator();
    fleet.join(ids);
    await fleet.run(15);
    return fleet;
  }

  restartOperator() {
    this.keeper = new RosterKeeper(this.stores, (message) => this.warnings.push(message));
  }

  join(ids, plays?, fields?) {
    for (const id of ids) this.roster.update(presentEdge(id, plays, fields), this.nowMs);
  }

  lose(ids, hasSaidSo = false) {
    for (const id of ids) this.roster.left(id, hasSaidSo, this.nowMs);
  }

  async run(seconds) {
    for (let second = 0; second < seconds; second++) {
      const { roster, pods, revoked, status: before } = this;
      const registrar = roster && { cursor: roster.cursor, changes: async (after) => this.#changes(roster, after) };
      const { status, events } = this.keeper.note({ registrar, pods, revoked, before, nowMs: (this.nowMs += 1000) });
      this.status = status;
      this.events.push(...events);
      await setImmediate();
    }
  }

  get stored() {
    return Object.fromEntries(decodeRoster(this.bytes).edges.map(({ id, state }) => [id, state]));
  }

  get messages() {
    return this.events.map(({ reason, message }) => `${reason}: ${message}`);
  }

  #changes(roster, after = { instance: "", revision: 0 }) {
    const pages = [];
    do pages.push(roster.changes(pages.at(-1)?.cursor ?? after, this.nowMs));
    while (pages.at(-1).hasMore);
    this.calls++;
    return { entries: pages.flatMap(({ edges }) => edges), cursor: pages.at(-1).cursor, isWhole: pages[0].startsOver };
  }
}

test("a settled roster makes no call and no write, and a new operator writes nothing either", async () => {
  const fleet = await Fleet.of(shops(300));
  expect([fleet.status.online, fleet.writes, fleet.calls]).toEqual([300, 1, 1]);
  await fleet.run(200);
  fleet.restartOperator();
  await fleet.run(1);
  expect(fleet.status.online).toBe(300);
  await fleet.run(100);
  expect([fleet.writes, fleet.calls, fleet.events]).toEqual([1, 2, []]);
});

test("a shop that goes gets one Event, stays listed through restarts of the registrar and the operator, and comes back", async () => {
  const fleet = await Fleet.of(["york@t1"]);
  fleet.join(["leeds@t1"], undefined, { zone: "north" });
  fleet.lose(["leeds@t1"]);
  await fleet.run(10);
  expect([fleet.status.unknown, fleet.events]).toEqual([1, []]);
  await fleet.run(10);
  fleet.roster = new Roster("second");
  fleet.join(["york@t1"]);
  fleet.restartOperator();
  await fleet.run(100);
  const since = "2027-01-15T08:00:15Z";
  expect(fleet.status).toMatchObject({ online: 1, lost: 1, troubled: [{ name: "leeds@t1", site: "north", since }] });
  fleet.join(["leeds@t1"]);
  await fleet.run(5);
  expect(fleet.messages).toEqual([
    `EdgeGone: The edge leeds@t1 (north) has not been heard from since ${since}.`,
    "EdgeReturned: The edge leeds@t1 is back.",
  ]);
  expect(fleet.stored).toEqual({ "york@t1": "online", "leeds@t1": "online" });
});

test("an edge that restarts is no news, and one that is shut down for good is", async () => {
  const fleet = await Fleet.of(shops(2));
  fleet.lose(shops(2), true);
  await fleet.run(10);
  fleet.join(shops(1));
  await fleet.run(30);
  expect(fleet.messages).toEqual([expect.stringContaining("shop-1@t1 was stopped at")]);
});

test("a registrar that is away for minutes loses no shop that rejoins, however slowly, but finds the one that does not", async () => {
  const all = shops(300);
  const fleet = await Fleet.of(all);
  fleet.lose(all);
  await fleet.run(2);
  fleet.roster = undefined;
  await fleet.run(300);
  expect(fleet.status).toMatchObject({ online: 0, unknown: 300, lost: 0 });
  fleet.roster = new Roster("second");
  for (let first = 1; first < 300; first += 50) {
    await fleet.run(20);
    fleet.join(all.slice(first, first + 50));
  }
  expect(fleet.events).toEqual([]);
  await fleet.run(35);
  expect(fleet.status).toMatchObject({ online: 299, unknown: 0, lost: 1 });
  expect(fleet.messages).toEqual([expect.stringContaining("shop-0@t1 has not been heard from")]);
});

test("while the registrar is silent, no edge is called online", async () => {
  const fleet = await Fleet.of(shops(3));
  fleet.roster = undefined;
  await fleet.run(20);
  expect([fleet.status.online, fleet.status.unknown, decodeRoster(fleet.bytes).isSilent]).toEqual([0, 3, true]);
});

test("300 shops that go within a minute are all counted, in few Events and a bounded number of series", async () => {
  const all = shops(300);
  const fleet = await Fleet.of(all);
  for (let first = 0; first < 300; first += 5) {
    fleet.lose(all.slice(first, first + 5));
    await fleet.run(1);
  }
  await fleet.run(40);
  const counts = fleet.events.map(({ message }) => Number(/^\d+/.exec(message)?.[0] ?? 1));
  expect(counts.reduce((sum, count) => sum + count)).toBe(300);
  expect(counts.length).toBeLessThanOrEqual(20);
  const registry = new Registry();
  exportRosters(registry, () => [{ kind: "EdgePool", key: "live/shops", roster: fleet.status }]);
  const series = (await registry.metrics()).split("\n").filter((line) => line.startsWith("halocast"));
  expect(series).toHaveLength(6 + 50);
  expect(series).toContain('halocast_roster_edges{namespace="live",kind="EdgePool",name="shops",state="lost"} 300');
});

test("a shop without a picture is stalled after 5 s, but not while it starts or the source has no input", async () => {
  const fleet = await Fleet.of(shops(3));
  const [dark, starting, inputless] = shops(3);
  fleet.join([dark, starting], [played("news", { isPlaying: false }), played("sport")]);
  fleet.join([inputless], [played("news", { isPlaying: false, lacksInput: true })]);
  await fleet.run(3);
  fleet.join([starting]);
  await fleet.run(10);
  expect(fleet.stored).toEqual({ [dark]: "stalled", [starting]: "online", [inputless]: "online" });
  fleet.restartOperator();
  await fleet.run(10);
  fleet.join([dark]);
  await fleet.run(3);
  expect(fleet.messages).toEqual([
    "EdgeStalled: The edge shop-0@t1 is connected, but has no picture for news.",
    "EdgeRecovered: The edge shop-0@t1 has a picture again.",
  ]);
});

test("a replaced pod is not listed as gone, but one that should be running is", async () => {
  const fleet = await Fleet.of(["edge-old", "edge-cut-off"]);
  fleet.pods = ["edge-new", "edge-cut-off"];
  fleet.join(["edge-new"]);
  fleet.lose(["edge-old", "edge-cut-off"]);
  await fleet.run(30);
  expect([fleet.stored, fleet.events.length]).toEqual([{ "edge-new": "online", "edge-cut-off": "lost" }, 1]);
});

test("a machine with a new invitation takes its old entry's place, and a namesake elsewhere does not", async () => {
  const fleet = await Fleet.of(["leeds@t1", "pi@t1"]);
  fleet.lose(["leeds@t1", "pi@t1"]);
  fleet.join(["leeds@t2"]);
  fleet.join(["pi@t2"], undefined, { host: "198.51.100.7" });
  await fleet.run(30);
  expect(fleet.stored).toEqual({ "leeds@t2": "online", "pi@t1": "lost", "pi@t2": "online" });
});

test("a revoked edge raises no alarm, and a forgotten one stays off the list until it joins and goes again", async () => {
  const fleet = await Fleet.of(["closed@t1", "stolen@t2"]);
  fleet.revoked = ["t2"];
  fleet.lose(["closed@t1", "stolen@t2"]);
  await fleet.run(30);
  expect([fleet.stored, fleet.events.length]).toEqual([{ "closed@t1": "lost", "stolen@t2": "revoked" }, 1]);
  await recordForgotten(fleet.stores.forgotten, ["closed@t1"], fleet.nowMs);
  await fleet.run(15);
  fleet.restartOperator();
  await fleet.run(30);
  expect([fleet.stored, fleet.events.length]).toEqual([{ "stolen@t2": "revoked" }, 1]);
  fleet.join(["closed@t1"]);
  fleet.lose(["closed@t1"]);
  await fleet.run(30);
  expect(fleet.stored["closed@t1"]).toBe("lost");
});

test("a failed write is warned of once and made later, a damaged roster begins anew, and a later release's is left alone", async () => {
  const fleet = await Fleet.of(shops(1));
  fleet.isBroken = true;
  fleet.lose(shops(1));
  await fleet.run(60);
  fleet.isBroken = false;
  await fleet.run(15);
  expect([fleet.stored, fleet.warnings]).toEqual([
    { "shop-0@t1": "lost" },
    ["cannot keep the roster in the store: forbidden"],
  ]);

  fleet.bytes = Buffer.from("rubbish");
  fleet.restartOperator();
  await fleet.run(5);
  expect([Object.keys(fleet.stored), fleet.warnings[1]]).toEqual([shops(1), expect.stringContaining("is damaged")]);

  const newer = (fleet.bytes = gzipSync('{"version":2}'));
  fleet.restartOperator();
  await fleet.run(60);
  expect([fleet.bytes, fleet.warnings.slice(2)]).toEqual([newer, [expect.stringContaining("a later release")]]);
});

test("a roster that would outgrow its ConfigMap loses the edges that have been gone for longest", async () => {
  const fleet = await Fleet.of(["stays@t1"]);
  const [stays] = decodeRoster(fleet.bytes).edges;
  const gone = Array.from({ length: 100 }, (_, sinceMs) => {
    return { ...stays, id: `e${sinceMs}@t2`, state: "lost", sinceMs, node: randomBytes(10_500).toString("base64") };
  });
  fleet.bytes = encodeRoster({ heardAtMs: fleet.nowMs, isSilent: false, edges: [stays, ...gone] });
  fleet.restartOperator();
  fleet.join(["new@t1"]);
  await fleet.run(5);
  expect(fleet.bytes.length).toBeLessThan(2 ** 20);
  expect(["stays@t1", "new@t1", "e0@t2", "e99@t2"].map((id) => id in fleet.stored)).toEqual([true, true, false, true]);
});
