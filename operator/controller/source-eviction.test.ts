import { expect, test } from "vitest";
import { operator } from "./testing/operator.ts";
import { active, seeing, standby } from "./testing/sources.ts";

const PULLED = { url: "https://a.example/live.m3u8" };
const cordoned = (polled, rest) => ({ ...polled, pod: { isOnCordonedNode: true, ...rest } });
const awaiting = standby({ live: false, awaitsEncoder: true });
const unable = standby({ obstacle: "it has no input", live: false });

/** The budget, the Deployment's pods, and the pods that the budget leaves out. */
function outcome(source, sources, rest) {
  const { object, sourceMarks } = operator()(seeing(sources, rest), { source });
  const budget = object("PodDisruptionBudget/tv-source")?.spec;
  const expendable = [...sourceMarks].filter(([, { isExpendable }]) => isExpendable).map(([name]) => name);
  const bound = !budget ? "none" : budget.minAvailable === 1 ? "one stays" : budget.maxUnavailable === 0 && "guard";
  return [bound, object("Deployment/tv-source").spec.replicas, ...expendable];
}

test("a drain gets a successor first, and no extra pod stays", () => {
  expect(outcome(PULLED, { a: active() })).toEqual(["one stays", 1]);
  expect(outcome(PULLED, { a: cordoned(active()) })).toEqual(["one stays", 2]);
  expect(outcome(PULLED, { a: cordoned(active()), b: standby() })).toEqual(["one stays", 2]);
  expect(outcome(PULLED, { a: cordoned(active(), { terminating: true }), b: standby() })).toEqual(["one stays", 1]);
  const two = { ...PULLED, replicas: 2 };
  expect(outcome(two, { a: cordoned(active()), b: standby() })).toEqual(["one stays", 2]);
  expect(outcome(two, { a: cordoned(active()), b: cordoned(standby()) })).toEqual(["one stays", 3]);
});

test("a standby that could not take over does not count, may be evicted, and has another tried in its stead", () => {
  const two = { ...PULLED, replicas: 2 };
  expect(outcome(two, { a: active(), b: cordoned(unable) })).toEqual(["one stays", 2, "b"]);
  expect(outcome(two, { a: cordoned(active()), b: unable })).toEqual(["one stays", 3, "b"]);
  expect(outcome(two, { a: cordoned(active()), b: unable, c: unable })).toEqual(["one stays", 3, "b", "c"]);
});

test("the guard stays only while an encoder's one connection would break, and never holds a standby", () => {
  expect(outcome({}, { a: cordoned(active()) })).toEqual(["guard", 1]);
  expect(outcome({ replicas: 2 }, { a: active(), b: awaiting })).toEqual(["guard", 2, "b"]);
  expect(outcome({ replicas: 2 }, { a: active(), b: standby() })).toEqual(["one stays", 2]);
  expect(outcome({ url: "udp://239.1.1.1:5000" }, { a: active() })).toEqual(["one stays", 1]);
  const backup = { ...PULLED, backup: { url: "srt://0.0.0.0:9000" } };
  expect(outcome(backup, { a: active() })).toEqual(["one stays", 1]);
  expect(outcome(backup, { a: active({ input: { live: true, onBackup: true } }) })).toEqual(["guard", 1]);
  expect(outcome(PULLED, { a: active({ source: undefined }) })).toEqual(["guard", 1]);
});

test("there is no budget where no successor would be started for a drain, or with Always", () => {
  expect(outcome(PULLED, { a: active() }, { seesCordons: false })).toEqual(["none", 1]);
  expect(outcome({}, { a: active() }, { seesCordons: false })).toEqual(["guard", 1]);
  expect(outcome(PULLED, { a: active() }, { image: { keepsWorkloads: true } })).toEqual(["none", 1]);
  expect(outcome({ eviction: "Always" }, { a: cordoned(active()) })).toEqual(["none", 1]);
  const suspended = (source) => operator()(seeing({ a: active() }), { source, suspend: true }).names;
  expect([suspended(PULLED), suspended({})]).toEqual([[], ["PodDisruptionBudget/tv-source"]]);
});
