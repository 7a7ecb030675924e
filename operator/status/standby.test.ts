import { expect, test } from "vitest";
import { operator, pod } from "../controller/testing/operator.ts";
import { active, seeing, silent, standby, unheard } from "../controller/testing/sources.ts";

const TWO = { source: { replicas: 2 } };
const verdicts = ({ condition }) => ["Ready", "QoSMet"].map((type) => condition(type).reason);
const WELL = ["Streaming", "OnTarget"];

test.each([
  [standby(), "True SameBytes", "would lose none"],
  [standby({ hasSameBytes: false }), "True UnlikeBytes", "next keyframe"],
  [standby({ live: false, awaitsEncoder: true, obstacle: "no encoder" }), "True AwaitsEncoder", "must reconnect"],
  [{ ...standby(), pod: { node: "node-a" } }, "True SameBytes", "on one node"],
  [standby({ obstacle: "it has no input" }), "False CannotTakeOver", "b could not take over: it has no input."],
  [silent(3000), "False CannotTakeOver", "does not answer"],
  [{ ...unheard(), pod: { ready: false } }, "False StandbyStarting", "it is starting"],
  [{ ...unheard(), pod: { ready: false, problem: "is unschedulable" } }, "False CannotTakeOver", "unschedulable"],
])("the status says what the standby could do, and Ready does not need it (%#)", (b, verdict, words) => {
  const pass = operator()(seeing({ a: active(), b }), TWO);
  const { status, reason, message } = pass.condition("StandbyReady");
  expect([`${status} ${reason}`, message]).toEqual([verdict, expect.stringContaining(words)]);
  expect(pass.status.source).toMatchObject({ active: "a", standby: { pod: "b", canTakeOver: status === "True" } });
  expect(verdicts(pass)).toEqual(WELL);
});

test("a takeover flaps nothing, replaces no angel, and is told once", () => {
  const pass = operator();
  const spec = { ...TWO, angels: { min: 1 } };
  const young = (ageMs, changes) => active({ epoch: 6, ageMs, traffic: undefined, ...changes });
  const steps = [
    [0, { a: active({ angels: { "tv-angel-0": 3 } }), b: standby() }],
    [1000, { a: silent(1000), b: standby() }],
    [2000, { a: silent(2000), b: young(300, { edges: 0, input: { live: false } }) }],
    [4000, { a: silent(4000), b: young(2300) }],
    [9000, { a: standby(), b: active({ epoch: 6, ageMs: 7300, angels: { "tv-angel-0": 3 } }) }],
  ].map(([nowMs, sources]) => {
    const observed = seeing(sources, { nowMs });
    return pass({ ...observed, pods: [...observed.pods, pod("angel", "tv-angel-0")] }, spec);
  });
  expect(steps.map((step) => [...verdicts(step), step.status.edges, ...step.rented])).toEqual(
    steps.map(() => [...WELL, 10, "Pod/tv-angel-0"]),
  );
  expect(steps.flatMap(({ events }) => events).filter(({ reason }) => reason === "SourceTookOver")).toEqual([
    { type: "Warning", reason: "SourceTookOver", message: expect.stringContaining("b took over from a") },
  ]);
});

test("an outage shows: at once without a standby, and after 5 s if the standby does not take over", () => {
  const after = (nowMs, sources) => {
    const pass = operator();
    pass(seeing({ a: active(), b: standby() }, { nowMs: 0 }), TWO);
    return verdicts(pass(seeing(sources, { nowMs }), TWO));
  };
  expect(after(1000, {})).toEqual(["PodsNotReady", "SourceDown"]);
  expect(after(5000, { a: silent(5000), b: standby() })).toEqual(["NoActiveSource", "SourceDown"]);
  expect(after(3000, { b: active({ epoch: 6, ageMs: 2500, input: { live: false } }) })).toEqual([
    "InputMissing",
    "NoBlocks",
  ]);
});

test("a successor that cannot carry on blocks the rollout, and a deleted source that streams on is no outage", () => {
  const a = { ...active(), pod: { revision: "old" } };
  const b = (answeringMs) => ({ ...standby({ obstacle: "it has no input" }), answeringMs, pod: { ready: false } });
  expect(operator()(seeing({ a, b: b(1000) })).condition("Reconciling").reason).toBe("RollingOut");
  const blocked = operator()(seeing({ a, b: b(10_000) }));
  expect(blocked.condition("Reconciling")).toMatchObject({
    reason: "RolloutBlocked",
    message: "Replacing the source pods. b cannot carry on: it has no input",
  });
  expect([verdicts(blocked), blocked.condition("StandbyReady")]).toEqual([WELL, undefined]);
  expect(verdicts(operator()(seeing({ a: { ...active(), pod: { terminating: true } }, b: b(0) })))).toEqual(WELL);
});

test("a rollout is not over without the standby, but losing the standby begins none", () => {
  const pass = operator();
  const reconciling = (sources) => pass(seeing(sources), TWO).condition("Reconciling")?.reason;
  const [alone, both] = [{ a: active() }, { a: active(), b: standby() }];
  expect([alone, alone, both, alone].map(reconciling)).toEqual(["RollingOut", "RollingOut", undefined, undefined]);
});

test("the ledger counts both pods, and each byte once across restarts of the registrar and takeovers", () => {
  const pass = operator();
  const counting = (epoch, gigabytes) =>
    active({ epoch, totals: { cloudBytes: 1e9 * gigabytes, neededBytes: 0, storeBlocks: 0, bucketWrites: 0 } });
  const statuses = [
    [5, 10],
    [5, 9],
    [5, 11],
    [6, 1],
    [5, 12],
    [6, 2],
  ].map(([epoch, gigabytes]) => pass(seeing({ a: counting(epoch, gigabytes), b: standby() }), TWO).status);
  expect(statuses.map(({ ledger }) => ledger.egressGB)).toEqual([10, 10, 11, 12, 12, 13]);
  expect(statuses[0].costs.pods).toBe(0.15);
});

test("a silent source on a lost node is removed, although the other answers", () => {
  const lost = (polled) => ({ ...polled, pod: { isOnLostNode: true, ready: false } });
  const removed = (a) => operator()(seeing({ a, b: active() }), TWO).forceDeletions;
  expect([removed(lost(silent(10_000))), removed(lost(standby()))]).toEqual([["a"], []]);
});
