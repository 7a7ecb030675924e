import { expect, test } from "vitest";
import { settingsWith } from "../testing/settings.ts";
import { BitrateMeter } from "./bitrate-meter.ts";
import { HopLimit } from "./hop-limit.ts";
import { Profile } from "./profile.ts";
import { Registrar } from "./registrar.ts";
import { Separations } from "./separations.ts";
import { estimateTiming } from "./timing.ts";

const join = (id, role, rest) => ({
  body: {
    $case: "join",
    value: { contact: { id, role, address: `${id}:7400` }, zone: "", sentAtMs: 0, listed: [], ...rest },
  },
});

function started() {
  const registrar = new Registrar({ epoch: 1 }, settingsWith(), 0);
  registrar.hear(1, join("source", "source"), 0);
  registrar.hear(2, join("edge-a", "edge"), 0);
  registrar.advance(0);
  return registrar;
}

const drops = (actions) =>
  actions.filter(({ type }) => type === "drop").map(({ session, reason }) => [session, reason]);

test.each([
  [join("two words", "edge"), /a name has/],
  [join("other", "source"), /has a source/],
  [join("source", "edge"), /has a source/],
  [join("other", "viewer"), /role is unknown/],
  [join("other", "edge", { uploadBps: NaN }), /upload is out of range/],
  [join("other", "edge", { contact: { id: "other", role: "edge", address: "unix:///run/a" } }), /not host:port/],
  [{ body: { $case: "leave", value: {} } }, /begins with a join/],
])("a bad first message is refused with its reason (%#)", (message, reason) => {
  const registrar = started();
  registrar.hear(3, message, 10);
  expect(drops(registrar.advance(10))).toEqual([[3, expect.stringMatching(reason)]]);
  expect(registrar.report(undefined, 10).edges).toBe(1);
});

test("one edge of each zone or bare node pushes, and another takes its place when it goes", () => {
  const pushes = [
    { url: "all", zone: "" },
    { url: "leeds", zone: "leeds", fromEveryEdge: true },
  ];
  const registrar = new Registrar({ epoch: 1 }, settingsWith({ pushes }), 0);
  const sites = [{ zone: "leeds" }, { zone: "leeds" }, { node: "a" }, { node: "a" }, { node: "b" }];
  const told = [];
  const urls = () => {
    for (const { session, message } of registrar.advance(0))
      if (message?.body.$case === "terms") told[session] = message.body.value.pushUrls.join();
    return told;
  };
  registrar.hear(0, join("source", "source"), 0);
  for (const [index, site] of sites.entries()) registrar.hear(index + 1, join(`edge-${index}`, "edge", site), 0);
  expect(urls()).toEqual(["", "all,leeds", "leeds", "all", "", "all"]);
  registrar.sessionClosed(1);
  registrar.hear(3, { body: { $case: "leave", value: {} } }, 0);
  expect(urls().slice(2)).toEqual(["all,leeds", "", "all", "all"]);
});

test("a restarted peer replaces its old session, whose end then changes nothing", () => {
  const registrar = started();
  registrar.hear(3, join("edge-a", "edge"), 10);
  expect(drops(registrar.advance(10))).toEqual([[2, "a peer of the same name has joined"]]);
  registrar.sessionClosed(2);
  expect(registrar.report(undefined, 10).edges).toBe(1);
});

test("a peer is dropped after five silent seconds, but not for the registrar's own pause", () => {
  const ticking = started();
  const actions = Array.from({ length: 26 }, (_, tick) => ticking.advance(tick * 250)).flat();
  expect(drops(actions)).toEqual([[2, "its heartbeats stopped"]]);
  expect(drops(started().advance(20_000))).toEqual([]);
});

test("the hop limit is CLive's block lifetime over the median hop", () => {
  const beats = [100, 200, 9000].map((hopMs) => ({ hopMs, rootDelayMs: 100, lastChanceMs: 800 }));
  expect(estimateTiming(2000, beats)).toEqual({ rootDelayMs: 100, hopMs: 200, lastChanceMs: 800, maxHops: 6 });
});

test("the planned bitrate ignores keyframes, but covers a busy scene", () => {
  const effective = (bytesAt) => {
    const meter = new BitrateMeter();
    for (let atMs = 0; atMs <= 30_000; atMs += 50) meter.add(bytesAt(atMs), atMs);
    return meter.effectiveBps() / meter.meanBps;
  };
  expect(effective((atMs) => (atMs % 2000 === 0 ? 80_000 : 10_000))).toBeCloseTo(1, 2);
  expect(effective((atMs) => (atMs >= 10_000 && atMs < 15_000 ? 20_000 : 10_000))).toBeGreaterThan(1.5);
});

test.each([1000, 2500, 6000])("the backlog after a stall of %i ms does not raise the planned bitrate", (stallMs) => {
  const meter = new BitrateMeter();
  for (let atMs = 0; atMs <= 25_000; atMs += 50) {
    meter.add(10_000, atMs > 10_000 && atMs < 10_000 + stallMs ? 10_000 + stallMs : atMs);
  }
  expect(meter.effectiveBps() / 1.6e6).toBeCloseTo(1, 1);
});

test("a child avoids a parent for longer each time that it fails, until it has long been good", () => {
  const separations = new Separations();
  expect([0, 1000, 5000, 14_000, 500_000].map((atMs) => separations.add("parent", atMs) - atMs)).toEqual([
    4000, 3000, 8000, 16_000, 4000,
  ]);
});

test("an edge that falls silent just after a child reported it comes back with less", () => {
  const profile = new Profile(undefined);
  profile.heard({ sentBytes: 1e5, children: 8 }, 1000);
  expect([profile.choked(2e6, 1200), profile.lagged("child", { pace: 0.5, feeds: 1 }, 2e6, 1500)]).toEqual([
    false,
    false,
  ]);
  expect([profile.choked(2e6, 4000), profile.under(2e6)]).toEqual([true, 0.9e6]);
});

test("slow hops flatten the trees only after twenty seconds, and the limit then rises by doubling", () => {
  const limit = new HopLimit(16);
  const values = Array.from(
    { length: 60 },
    (_, second) => (limit.follow(second < 30 ? 1 : 16, 1000 * second), limit.value),
  );
  expect([5, 19, 25, 40, 50].map((second) => values[second])).toEqual([2, 2, 1, 2, 4]);
});
