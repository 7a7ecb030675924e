import { expect, test } from "vitest";
import { Heartbeat } from "../../../proto/generated/halocast/v1/session.ts";
import { PROTOCOL_VERSION } from "../protocol/protocol-version.ts";
import { join, newRegistrar, open } from "../testing/members.ts";
import { settingsWith } from "../testing/settings.ts";
import { BitrateMeter } from "./tuning/bitrate-meter.ts";
import { HopLimit } from "./tuning/hop-limit.ts";
import { Profile } from "./bandwidth/profile.ts";
import { estimateTiming } from "../../../common/model/timing.ts";

function started(settings) {
  const registrar = newRegistrar(settingsWith(settings));
  join(registrar, 1, "source", "source");
  join(registrar, 2, "edge-a", "edge");
  registrar.advance(0);
  return registrar;
}

const drops = (actions) =>
  actions.filter(({ type }) => type === "drop").map(({ session, reason }) => [session, reason]);
const told = (actions, kind) =>
  actions.flatMap(({ session, message }) => (message?.body.$case === kind ? [{ session, ...message.body.value }] : []));
const say = (registrar, session, $case, value, atMs = 0) => registrar.hear(session, { body: { $case, value } }, atMs);

const OUTSIDE = { outsideAddresses: { source: "tv.example:7400", store: "tv.example:7401" } };
const INVITED = { invitation: "shops", maxUses: 2, host: "192.0.2.1" };

test.each([
  ["other", "source", {}, /has a source/],
  ["source", "edge", {}, /has a source/],
  ["other", "operator", {}, /role is unknown/],
  ["other", "edge", { said: { profiledBps: NaN } }, /upload is out of range/],
  ["other", "edge", { said: { address: "unix:///run/a" } }, /not host:port/],
  ["edge-a", "edge", { key: "another" }, /another peer has the name edge-a/],
  ["other", "edge", { invitation: "lost" }, /revoked/],
  ["other", "edge", INVITED, /Set spec.outside/],
])("a bad join is refused with its reason (%#)", (id, role, options, reason) => {
  const registrar = started({ revoked: ["lost"] });
  join(registrar, 3, id, role, options);
  expect(drops(registrar.advance(10))).toEqual([[3, expect.stringMatching(reason)]]);
  expect(registrar.report(undefined, 10).edges).toBe(1);
});

test("a peer of any protocol version is welcomed, told the source's, and counted under its own", () => {
  const registrar = newRegistrar(settingsWith());
  join(registrar, 1, "source", "source", { said: { protocolVersion: PROTOCOL_VERSION } });
  for (const [index, protocolVersion] of [undefined, 0, PROTOCOL_VERSION + 1, 2 ** 32 - 1].entries())
    join(registrar, 2 + index, `edge-${index}`, "edge", { said: { protocolVersion } });
  const welcomes = told(registrar.advance(0), "welcome");
  expect(welcomes.map(({ protocolVersion }) => protocolVersion)).toEqual(Array(5).fill(PROTOCOL_VERSION));
  expect(Object.fromEntries(registrar.peersByVersion)).toMatchObject({ 1: 2, [PROTOCOL_VERSION]: 1, newer: 2 });
});

test("a session that does not begin with a join is ended", () => {
  const registrar = started();
  open(registrar, 3, "other", "edge");
  say(registrar, 3, "leave", {});
  expect(drops(registrar.advance(0))).toEqual([[3, "a session begins with a join"]]);
});

test("an invitation has only so many uses, which a blacklisted edge keeps, and only so many joins", () => {
  const registrar = started(OUTSIDE);
  for (const session of [3, 4, 5]) join(registrar, session, `shop-${session}`, "edge", INVITED);
  expect(drops(registrar.advance(0))).toEqual([[5, expect.stringMatching(/is for 2 at a time/)]]);
  for (let count = 0; count < 5000; count++) say(registrar, 3, "leave", {});
  join(registrar, 6, "shop-3", "edge", INVITED);
  join(registrar, 7, "new-name", "edge", INVITED);
  expect(drops(registrar.advance(0))).toEqual([
    [3, "it is blacklisted for flooding"],
    [6, "shop-3 is blacklisted for 600 s more"],
    [7, expect.stringMatching(/is for 2 at a time/)],
  ]);
  expect(registrar.report({}, 0)).toMatchObject({ blacklistedPods: [], blacklistedOutside: { ids: ["shop-3"] } });
  for (let session = 10; session < 1000; session++) join(registrar, session, "shop-4", "edge", INVITED);
  expect(told(registrar.advance(0), "welcome")).toHaveLength(18);
});

test("an edge that asks for peer lists again and again gets three, and a warning", () => {
  const registrar = started(OUTSIDE);
  join(registrar, 3, "shop", "edge", INVITED);
  for (let count = 0; count < 50; count++) say(registrar, 3, "peerRequest", {}, 100 * count);
  const actions = registrar.advance(0);
  expect([told(actions, "peers").length, told(actions, "warning")]).toEqual([3, [{ session: 3, reason: "flooding" }]]);
});

test("a revocation ends the session, withdraws the grants, and is told to all", () => {
  const registrar = started(OUTSIDE);
  join(registrar, 3, "shop", "edge", INVITED);
  registrar.advance(0);
  registrar.configure(settingsWith({ ...OUTSIDE, revoked: ["shops"] }), 0);
  const actions = registrar.advance(0);
  expect(drops(actions)).toEqual([[3, "it is revoked"]]);
  expect(told(actions, "denyList")).toContainEqual(expect.objectContaining({ session: 2, revoked: ["shops"] }));
  expect(told(actions, "grants").flatMap(({ withdrawn }) => withdrawn.map(({ child }) => child.id))).toContain("shop");
});

test("an edge can number the playlists on only once, and only while the source is new", () => {
  const registrar = started();
  const said = (segment) => ({ listed: [{ epoch: 0, track: 0, segment, discontinuities: 0 }] });
  join(registrar, 3, "b", "edge", { said: said(7) });
  join(registrar, 4, "b", "edge", { said: said(8) });
  join(registrar, 5, "c", "edge", { said: said(2 ** 53) });
  join(registrar, 6, "d", "edge", { said: said(9), atMs: 60_000 });
  expect(registrar.advance(0).flatMap(({ position }) => position?.segment ?? [])).toEqual([7]);
});

test("one edge of each zone or bare node pushes, and another takes its place when it goes", () => {
  const pushes = [
    { url: "all", zone: "" },
    { url: "leeds", zone: "leeds", fromEveryEdge: true },
  ];
  const registrar = newRegistrar(settingsWith({ pushes }));
  const sites = [{ zone: "leeds" }, { zone: "leeds" }, { node: "a" }, { node: "a" }, { node: "b" }];
  const pushed = [];
  const urls = () => {
    for (const { session, message } of registrar.advance(0))
      if (message?.body.$case === "config") pushed[session] = message.body.value.pushUrls.join();
    return pushed;
  };
  join(registrar, 0, "source", "source");
  for (const [index, { zone = "", node = "" }] of sites.entries())
    join(registrar, index + 1, `edge-${index}`, "edge", { zone, said: { node } });
  expect(urls()).toEqual(["", "all,leeds", "leeds", "all", "", "all"]);
  registrar.sessionClosed(1);
  registrar.hear(3, { body: { $case: "leave", value: {} } }, 0);
  expect(urls().slice(2)).toEqual(["all,leeds", "", "all", "all"]);
});

test("a peer that rejoins replaces its old session, whose end then changes nothing", () => {
  const registrar = started();
  join(registrar, 3, "edge-a", "edge");
  expect(drops(registrar.advance(10))).toEqual([[2, "a peer of the same name has joined"]]);
  registrar.sessionClosed(2);
  expect(registrar.report(undefined, 10).edges).toBe(1);
});

test("a restarted edge gets its name back once its old session has not answered a probe", () => {
  const registrar = started();
  join(registrar, 3, "edge-a", "edge", { key: "new" });
  const actions = [0, 250, 500, 750, 1000].flatMap((atMs) => registrar.advance(atMs));
  expect(drops(actions).at(-1)).toEqual([2, "it did not answer a probe"]);
  join(registrar, 4, "edge-a", "edge", { key: "new", atMs: 1100 });
  expect(told(registrar.advance(1100), "welcome")).toHaveLength(1);
});

test("a peer is dropped after five silent seconds, but not for the registrar's own pause", () => {
  const ticking = started();
  const actions = Array.from({ length: 26 }, (_, tick) => ticking.advance(tick * 250)).flat();
  expect(drops(actions)).toEqual([[2, "its heartbeats stopped"]]);
  expect(drops(started().advance(20_000))).toEqual([]);
});

test("the hop limit is CLive's block lifetime over the median hop", () => {
  const heartbeats = [100, 200, 9000].map((hopMs) => ({ hopMs, rootDelayMs: 100, lastChanceMs: 800 }));
  expect(estimateTiming(2000, heartbeats)).toEqual({ rootDelayMs: 100, hopMs: 200, lastChanceMs: 800, maxHops: 6 });
});

test("the tuned bitrate ignores keyframes, but covers a busy scene", () => {
  const effective = (bytesAt) => {
    const meter = new BitrateMeter();
    for (let atMs = 0; atMs <= 30_000; atMs += 50) meter.add(bytesAt(atMs), atMs);
    return meter.effectiveBps() / meter.meanBps;
  };
  expect(effective((atMs) => (atMs % 2000 === 0 ? 80_000 : 10_000))).toBeCloseTo(1, 2);
  expect(effective((atMs) => (atMs >= 10_000 && atMs < 15_000 ? 20_000 : 10_000))).toBeGreaterThan(1.5);
});

test.each([1000, 2500, 6000])("the backlog after a stall of %i ms does not raise the tuned bitrate", (stallMs) => {
  const meter = new BitrateMeter();
  for (let atMs = 0; atMs <= 25_000; atMs += 50) {
    meter.add(10_000, atMs > 10_000 && atMs < 10_000 + stallMs ? 10_000 + stallMs : atMs);
  }
  expect(meter.effectiveBps() / 1.6e6).toBeCloseTo(1, 1);
});

test("an edge that falls silent just after a child reported it comes back with less", () => {
  const profile = new Profile(undefined);
  profile.heard({ sentBytes: 1e5, children: 8 }, 1000);
  expect([
    profile.backFromSilence(2e6, 1200),
    profile.queued("child", { pace: 0.5, feeds: 1, isConfirmed: true }, 2e6, 1500),
  ]).toEqual([false, false]);
  expect([profile.backFromSilence(2e6, 4000), profile.under(2e6)]).toEqual([true, 0.9e6]);
});

test("slow hops flatten the trees only after twenty seconds, and the limit then rises by doubling", () => {
  const limit = new HopLimit(16);
  const values = Array.from(
    { length: 60 },
    (_, second) => (limit.follow(second < 30 ? 1 : 16, 1000 * second), limit.value),
  );
  expect([5, 19, 25, 40, 50].map((second) => values[second])).toEqual([2, 2, 1, 2, 4]);
});

test("a newcomer is told of HLS viewers only while an edge of the cluster has some, and whether its node has an edge", () => {
  const registrar = started(OUTSIDE);
  let session = 10;
  const toldOn = (node) => {
    join(registrar, ++session, `new-${session}`, "edge", { said: { node } });
    return told(registrar.advance(0), "welcome").at(-1).hlsViewers;
  };
  const report = (from, hasHlsViewers) =>
    say(registrar, from, "heartbeat", { ...Heartbeat.decode(new Uint8Array()), hasHlsViewers });
  join(registrar, 3, "shop", "edge", INVITED);
  for (const [index, node] of ["a", "b", "c"].entries()) join(registrar, 4 + index, node, "edge", { said: { node } });
  report(3, true);
  report(5, false);
  report(6, undefined);
  expect(toldOn("b")).toBeUndefined();
  report(4, true);
  expect(["a", "b", "c"].map((node) => toldOn(node).nodeHasEdge)).toEqual([true, true, false]);
  report(4, false);
  expect(toldOn("a")).toBeUndefined();
  report(4, true);
  // A container that restarts does not wait for its own former viewers.
  join(registrar, 7, "a", "edge", { said: { node: "a" } });
  expect(told(registrar.advance(0), "welcome")).toMatchObject([{ session: 7, hlsViewers: undefined }]);
});
