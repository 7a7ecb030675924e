import { expect, test } from "vitest";
import { drainingNames } from "./fleet.ts";
import { BASE_PODS, operator, pod, reportWith } from "../controller/testing/operator.ts";

test("an angel is rented once, however long its pod takes to be seen", () => {
  const pass = operator();
  const rented = Array.from({ length: 5 }, () => pass({ report: reportWith({ slots: 8 }) }));
  expect(rented.map((one) => one.rented)).toEqual([[], ...Array(4).fill(["Pod/tv-angel-0"])]);
  expect(rented.at(-1).status.lastDecision.message).toMatch(
    /^Added 1 angel: the swarm can carry 6 edges and has 10\. The store serves the rest meanwhile\.$/,
  );
});

test("a new operator keeps the pods that it finds, and drains one before it deletes it", () => {
  const pass = operator();
  const pods = [...BASE_PODS, pod("angel", "tv-angel-4")];
  const serving = (children) => pass({ pods, report: reportWith({ angels: { "tv-angel-4": children } }) });
  expect([serving(3), serving(3)].map(({ state }) => drainingNames(state))).toEqual([[], []]);
  expect(drainingNames(serving(3).state)).toEqual(["tv-angel-4"]);
  expect(serving(1).rented).toEqual(["Pod/tv-angel-4"]);
  expect(serving(0).rented).toEqual([]);
});

test("a drained angel stays so until it is gone, and its idleness does not keep the next from being rented", () => {
  const pass = operator();
  const angel = pod("angel", "tv-angel-0");
  const starved = reportWith({ slots: 8 });
  const idle = { ...starved, pods: [{ id: angel.name, role: "angel", children: 0 }] };
  const none = { angels: { max: 0 }, helpers: { max: 0 } };
  pass({ pods: [...BASE_PODS, angel], report: reportWith({ slots: 8, angels: { [angel.name]: 50 } }) }, none);
  const going = [
    pass({ pods: [...BASE_PODS, angel], report: idle }, none),
    pass({ pods: [...BASE_PODS, { ...angel, terminating: true }], report: starved }, none),
    pass({ report: idle }, none),
    pass({ report: starved }, none),
  ];
  expect(going.flatMap(({ rented }) => rented)).toEqual([]);
  expect(going.map(({ state }) => drainingNames(state).join())).toEqual([...Array(3).fill(angel.name), ""]);
  expect(pass({ report: starved }, { helpers: { max: 0 } }).rented).toEqual(["Pod/tv-angel-0"]);
});

test.each([
  ["no report", undefined],
  ["a registrar that has only just started", reportWith({ edges: 0, ageMs: 1000 })],
])("with %s, scaling holds", (_name, report) => {
  const pass = operator();
  const pods = [...BASE_PODS, pod("angel", "tv-angel-0")];
  expect(Array.from({ length: 12 }, () => pass({ pods, report })).at(-1).rented).toEqual(["Pod/tv-angel-0"]);
});

test("an angel that is being deleted, or has dropped out of the swarm, is replaced under another name", () => {
  const working = {
    pods: [...BASE_PODS, pod("angel", "tv-angel-0")],
    report: reportWith({ slots: 8, angels: { "tv-angel-0": 50 } }),
  };
  const [deleted, lost] = [operator(), operator()];
  for (const pass of [deleted, lost]) expect(pass(working).rented).toEqual(["Pod/tv-angel-0"]);
  const terminating = [...BASE_PODS, pod("angel", "tv-angel-0", { terminating: true })];
  expect(deleted({ ...working, pods: terminating }).rented).toEqual(["Pod/tv-angel-1"]);
  const absent = Array.from({ length: 4 }, () => lost({ ...working, report: reportWith({ slots: 8 }) }).rented.join());
  expect(absent).toEqual([...Array(3).fill("Pod/tv-angel-0"), "Pod/tv-angel-1"]);
});

test("a change that min or max forces is a decision like any other", () => {
  const { status, told } = operator()({}, { helpers: { min: 2 } });
  expect([status.lastDecision.message, told]).toEqual([
    "Added 2 helpers: spec.helpers.min is 2.",
    ["ScaledUp", "Streaming"],
  ]);
});

test("the swarm lies between the two thresholds once scaling has settled", () => {
  const pass = operator();
  const short = Array.from({ length: 2 }, () => pass({ report: reportWith({ slots: 8 }) })).at(-1);
  expect(short.status.thresholds).toEqual({ add: 7.2, remove: 0 });
  const { add, remove } = pass({ report: reportWith({ slots: 8, angels: { "tv-angel-0": 50 } }) }).status.thresholds;
  expect([remove > 6 && remove < 10, add > 10]).toEqual([true, true]);
});

const PENDING = pod("angel", "tv-angel-0", { ready: false, node: undefined, problem: "is unschedulable" });
const passes = (count, pass, ...args) => Array.from({ length: count }, () => pass(...args));

test.each([
  ["cannot be scheduled", { pods: [...BASE_PODS, PENDING] }, "tv-angel-0: is unschedulable"],
  [
    "is refused",
    { refusals: [{ role: "angel", name: "tv-angel-0", message: "was refused" }] },
    "tv-angel-0: was refused",
  ],
  [
    "never joins",
    { pods: [...BASE_PODS, { ...PENDING, problem: undefined }] },
    "tv-angel-0: has not joined in two minutes",
  ],
])("an angel that %s is named and waited for, while a helper stands in", (_name, observed, message) => {
  const pass = operator();
  const report = reportWith({ slots: 8, ageMs: 1e6 });
  passes(2, pass, { report });
  const history = passes(30, pass, { ...observed, report });
  const { rented, condition } = history.at(-1);
  expect([rented, condition("ScalingLimited").message]).toEqual([
    ["Pod/tv-angel-0", "Pod/tv-helper-0"],
    `${message}. The store carries its share until it works.`,
  ]);
  expect(history.flatMap(({ told }) => told).sort()).toEqual(["PodNotStarting", "ScaledUp"]);
});

test("a stuck angel is given up when it is no longer needed, unless min asks for it", () => {
  const after = (angels) => passes(6, operator(), { pods: [...BASE_PODS, PENDING] }, { angels }).at(-1).rented;
  expect([after({}), after({ min: 1 })]).toEqual([[], ["Pod/tv-angel-0"]]);
});

test("an angel that has waited long for a node is given time to start on it", () => {
  const pass = operator();
  const spec = { angels: { min: 1 } };
  passes(100, pass, { pods: [...BASE_PODS, PENDING] }, spec);
  const placed = passes(61, pass, { pods: [...BASE_PODS, pod("angel", "tv-angel-0", { ready: false })] }, spec);
  expect(placed.findIndex(({ told }) => told.includes("PodReplaced"))).toBe(60);
});

test("angels that fail again and again are replaced ever more slowly, under one steady condition", () => {
  const pass = operator();
  let name = "tv-angel-0";
  const history = Array.from({ length: 120 }, () => {
    const failed = pod("angel", name, { ready: false, finished: true, problem: "has ended: OutOfcpu" });
    const result = pass({ pods: [...BASE_PODS, failed] }, { angels: { min: 1 } });
    name = result.rented[0].replace("Pod/", "");
    return result;
  });
  const replacedAt = history.flatMap(({ told }, index) => (told.includes("PodReplaced") ? [index * 5] : []));
  expect(replacedAt).toEqual([0, 10, 30, 70, 150, 310]);
  expect(new Set(history.slice(1).map(({ condition }) => condition("ScalingLimited").reason))).toEqual(
    new Set(["PodNotStarting"]),
  );
});
