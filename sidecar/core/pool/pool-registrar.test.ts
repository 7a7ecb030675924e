import { expect, test } from "vitest";
import { MAX_PEERS } from "../../../common/model/channel-limits.ts";
import { MAX_POOL_CHANNELS, POOL_SILENCE_MS } from "../../../common/model/pool.ts";
import { poolSettingsWith } from "../testing/settings.ts";
import { PoolRegistrar } from "./pool-registrar.ts";
import { poolSettingsProblem } from "./pool-settings.ts";

const channel = (name) => ({ name, uid: "u1", registrar: `${name}:7400`, outsideRegistrar: `tv.example:443/${name}` });
const heartbeat = (plays = []) => ({
  state: { version: "1", nat: "", plays },
  node: "",
  isLeaving: false,
  unjoined: [],
});

/** A registrar on a virtual clock. `join` returns what the session has been told, and why it was closed. */
function pool(settings) {
  const registrar = new PoolRegistrar(poolSettingsWith({ admitsOutside: true, ...settings }), 1, 0);
  const sessions = [];
  let nowMs = 0;
  const run = (forMs = 0) => {
    const untilMs = nowMs + forMs;
    do {
      nowMs = Math.min(untilMs, nowMs + 1000);
      for (const action of registrar.advance(nowMs)) {
        if (action.type === "tell") sessions[action.session].told.push(action.message.body);
        if (action.type === "close") sessions[action.session].closed = action.reason;
      }
    } while (nowMs < untilMs);
  };
  const join = (id, fields = {}) => {
    const credential = { id, role: "edge", key: id, invitation: "edges-1", maxUses: 0, zone: "", ...fields };
    const number = sessions.length;
    const say = (plays) => registrar.hear(number, { credential, host: "10.0.0.1" }, heartbeat(plays), nowMs);
    const session = { told: [], closed: undefined, say };
    sessions.push(session);
    say();
    run();
    return session;
  };
  const edit = (changes) => (registrar.configure({ ...registrar.settings, ...changes }, nowMs), run());
  const pause = (forMs) => (nowMs += forMs);
  return { registrar, join, edit, run, pause, report: () => registrar.report(nowMs) };
}

const configs = ({ told }) =>
  told.filter(({ $case }) => $case === "config").map(({ value }) => value.channels.map(({ registrar }) => registrar));

test("each edge is told the channels at the addresses that it can reach, and again only when they change", () => {
  const { join, edit } = pool({ channels: [channel("news")] });
  const [inside, outside] = [join("pod"), join("shop@t1", { invitation: "t1", maxUses: 1 })];
  edit({ uploadBps: 9e6 });
  edit({ channels: [channel("news"), channel("sport")] });
  expect(configs(inside)).toEqual([["news:7400"], ["news:7400", "sport:7400"]]);
  expect(configs(outside).at(-1)).toEqual(["tv.example:443/news", "tv.example:443/sport"]);
});

test("an edge may replace its own session, but cannot take another's name or exceed its invitation", () => {
  const { join, report } = pool();
  const invited = { invitation: "t1", maxUses: 1 };
  const first = join("shop@t1", invited);
  expect(join("shop@t1", { ...invited, key: "another" }).closed).toMatch(/another edge has the name/);
  expect(join("till@t1", invited).closed).toMatch(/for 1 at a time/);
  expect(first.closed).toBeUndefined();
  expect(join("shop@t1", invited).closed).toBeUndefined();
  expect(first.closed).toMatch(/another session/);
  expect(report().edges).toBe(1);
});

test("an edge that replaces its session, as for a new certificate, changes nothing in the roster", () => {
  const { join, run, report } = pool();
  join("pod");
  run(1000);
  const { roster } = report();
  join("pod");
  run(1000);
  expect([roster.revision, report().roster]).toEqual([1, roster]);
});

test("an edit that revokes an edge, or closes the pool to outside edges, ends their sessions", () => {
  const { join, edit } = pool();
  const [pod, revoked, outside] = [join("pod"), join("bad"), join("shop@t1", { invitation: "t1", maxUses: 1 })];
  edit({ revoked: ["bad"], admitsOutside: false });
  expect([pod.closed, revoked.closed]).toEqual([undefined, "it is revoked"]);
  expect(outside.closed).toMatch(/spec.outside/);
  expect(pod.told.at(-1).value.revoked).toEqual(["bad"]);
});

test("a silent edge is dropped, but not for the time that the registrar itself was paused", () => {
  const { join, run, pause } = pool();
  const [silent, alive] = [join("silent"), join("alive")];
  pause(10 * POOL_SILENCE_MS);
  run();
  expect(silent.closed).toBeUndefined();
  for (let beats = 0; beats < 4; beats++) {
    alive.say();
    run(5000);
  }
  expect([silent.closed, alive.closed]).toEqual(["its heartbeats have stopped", undefined]);
});

test("the report counts an edge with no picture as stalled, even if its other channel plays", () => {
  const { join, report } = pool();
  const played = (name, isPlaying) => ({ channel: name, isPlaying, onTimeBlocks: 0, missedBlocks: 0 });
  join("idle");
  join("well").say([played("news", true)]);
  join("half").say([played("news", true), played("sport", false)]);
  expect(report()).toMatchObject({ edges: 3, watchingEdges: 2, stalledEdges: 1 });
});

test("a pool takes edges and channels up to its limits, and refuses the next", () => {
  const channels = Array.from({ length: MAX_POOL_CHANNELS + 1 }, (_, index) => channel(`c${index}`));
  expect(poolSettingsProblem(poolSettingsWith({ channels: channels.slice(1) }))).toBeUndefined();
  expect(poolSettingsProblem(poolSettingsWith({ channels }))).toMatch(/up to 100/);
  expect(poolSettingsProblem(poolSettingsWith({ channels: [channel("../up")] }))).toMatch(/not usable/);
  const { join } = pool();
  const refusals = Array.from({ length: MAX_PEERS + 1 }, (_, index) => join(`e${index}`).closed).filter(Boolean);
  expect(refusals).toEqual([expect.stringMatching(/the pool is full/)]);
});
