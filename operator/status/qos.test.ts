import { expect, test } from "vitest";
import { statusDigest } from "./status.ts";
import { BASE_PODS, operator, playoutWith, pod, reportWith } from "../controller/testing/operator.ts";

const [SOURCE, STORE, EDGE] = BASE_PODS;
const verdict = ({ condition, status }) => [
  condition("QoSMet").status,
  condition("QoSMet").reason,
  status.availability,
];
const withPlayout = (changes) => ({ report: reportWith({ playout: playoutWith(changes) }) });
const withViewers = (viewers) => ({
  report: reportWith({ viewers: { cutOff: 0, turnedAway: 0, behind: 0, ...viewers } }),
});
const withEdge = (changes) => ({ pods: [SOURCE, STORE, { ...EDGE, ...changes }], report: reportWith({ edges: 3 }) });
const withInput = (input) => ({ report: reportWith({ input }) });

test.each([
  ["all is well", {}, ["True", "OnTarget", 100]],
  ["the source is dead", { report: undefined, pods: [STORE, EDGE] }, ["False", "SourceDown", 0]],
  ["the source hangs", { report: undefined }, ["False", "SourceDown", 0]],
  ["the input is missing", withInput({ live: false, problem: "it is off." }), ["Unknown", "NoBlocks", undefined]],
  ["the input is unplayable", withInput({ live: true, problem: "scrambled." }), ["Unknown", "NoBlocks", undefined]],
  ["an edge is stalled", withPlayout({ stalledEdges: 1, stalledMs: 50_000 }), ["False", "EdgesStalled", 75]],
  ["a stall has just ended", withPlayout({ stalledMs: 50_000 }), ["False", "UnderTarget", 75]],
  ["an edge fails its probe", withEdge({ ready: false }), ["False", "EdgesDown", 75]],
  ["a new edge crashes", withEdge({ name: "new", ready: false, problem: "exits" }), ["False", "EdgesDown", 75]],
  ["a new edge starts", withEdge({ name: "new", ready: false }), ["True", "OnTarget", 100]],
  ["an edit restarts an edge", withEdge({ ready: false, revision: "next" }), ["True", "OnTarget", 100]],
  ["an edge drains", withEdge({ ready: false, terminating: true }), ["True", "OnTarget", 100]],
  ["an edge's node is off", withEdge({ ready: false, isOnLostNode: true }), ["True", "OnTarget", 100]],
  [
    "the channel is full",
    { report: reportWith({ overflow: { refusedEdges: 2, maxPeers: 5000 } }) },
    ["False", "ChannelFull", 100],
  ],
  ["viewers are turned away", withViewers({ turnedAway: 9 }), ["False", "ViewersTurnedAway", 100]],
  ["a viewer is cut off", withViewers({ cutOff: 1 }), ["False", "ViewersCutOff", 100]],
  ["a viewer is far behind", withViewers({ behind: 1 }), ["False", "ViewersBehind", 100]],
  [
    "the source is of the first release",
    { report: reportWith({ playout: undefined }) },
    ["True", "OnTarget", undefined],
  ],
])("QoSMet and the availability when %s", (_, observed, expected) => {
  const pass = operator();
  pass();
  expect(verdict(pass(observed))).toEqual(expected);
});

test("an edge that is cut off counts as having no stream", () => {
  const pass = operator();
  const observed = { pods: [...BASE_PODS, pod("edge", "other")], report: reportWith({ edges: 1 }) };
  expect(verdict([pass(observed), pass(observed)][1])).toEqual(["False", "EdgesCutOff", 50]);
});

test("a source that is down fails a channel with only outside edges for as long as it lasts, but not one that is starting", () => {
  const pass = operator();
  const down = { pods: [STORE], report: undefined };
  expect(verdict(pass(down))).toEqual(["Unknown", "NoBlocks", undefined]);
  pass({ pods: [SOURCE, STORE] });
  expect([pass(down), pass(down), pass(down)].map(verdict)).toEqual(Array(3).fill(["False", "SourceDown", 0]));
});

test("Ready waits for the edges to play without gaps, quietly, and a later gap does not touch it", () => {
  const pass = operator();
  const passes = [2, 1, 0, 2].map((unsettledEdges) => pass(withPlayout({ unsettledEdges })));
  expect(passes.map(({ condition }) => condition("Ready").reason).join()).toBe("Settling,Settling,Streaming,Streaming");
  expect(passes.flatMap(({ told }) => told)).toEqual(["Streaming"]);
});

test("Ready waits no more than 30 s for edges that never settle", () => {
  const pass = operator();
  const passes = Array.from({ length: 7 }, () => pass(withPlayout({ unsettledEdges: 1 })));
  expect(passes.slice(-2).map(({ condition }) => condition("Ready").reason)).toEqual(["Settling", "Streaming"]);
});

test("Ready gives the steering error, blames the network only if it may be at fault, and a new error is news", () => {
  const pass = operator();
  const [silent, foreign] = [
    { cause: "no answer within 2 s", isRejection: false },
    { cause: "it is not the source", isRejection: true },
  ].map((steeringProblem) => pass({ report: undefined, steeringProblem }));
  expect(silent.condition("Ready").message).toMatch(/no answer within 2 s\..*NetworkPolicies/);
  expect(foreign.condition("Ready").message).toMatch(/it is not the source\.(?!.*NetworkPolicies)/);
  expect(statusDigest(silent.status)).not.toBe(statusDigest(foreign.status));
});

test("a source that rejects its settings is not ready, and its viewers are still reported on", () => {
  const rejected = operator()({ steeringProblem: { cause: "the topology is unknown", isRejection: true } });
  expect(rejected.condition("Ready")).toMatchObject({
    reason: "SteeringFailed",
    message: expect.stringContaining("the topology is unknown"),
  });
  expect(verdict(rejected)).toEqual(["True", "OnTarget", 100]);
});

test("an edge that the source has lost is cut off at once, by name and with its own time, unless its pod has gone", () => {
  const lostEdges = ["other", "deleted"].map((name) => ({ name, playingMs: 9000, stalledMs: 6000 }));
  const report = reportWith({ edges: 1, playout: playoutWith({ playingMs: 15_000, lostEdges }) });
  const cutOff = operator()({ pods: [...BASE_PODS, pod("edge", "other")], report });
  expect(verdict(cutOff)).toEqual(["False", "EdgesCutOff", 80]);
  expect(cutOff.condition("QoSMet").message).toMatch(/1 running edge \(other\).*CPU.*network/);
  expect(verdict(operator()({ report }))).toEqual(["True", "OnTarget", 100]);
});

const STALL = { playout: playoutWith({ stalledEdges: 1, stalledNames: ["edge"] }) };
const MISSES = { traffic: { ...reportWith().traffic, missedBlocks: 400 } };
const CROWD = { shape: { ...reportWith().shape, unparented: 16 * 50 } };
const PAUSED_SOURCE = { pods: [{ id: "source", role: "source" }], overload: { pods: 1, worstPeers: ["source"] } };
const STORE_LIMIT = /need 100M.* spec\.store\.upload limits to 40M.*spec\.scaling\.schedule/;

test.each([
  ["a stall", STALL, /Check the edges' CPU/, /source|store\.upload/],
  ["a stall after the source restarts", { ...STALL, ageMs: 1000 }, /source has only just started/, /CPU/],
  ["a stall after the source pauses", { ...STALL, ...PAUSED_SOURCE }, /source has been paused/, /edges' CPU/],
  ["a stall in a crowd", { ...STALL, ...CROWD }, STORE_LIMIT, /CPU/],
  ["misses in a crowd", { ...MISSES, ...CROWD }, STORE_LIMIT, /slow edges/],
  ["misses with no known cause", MISSES, /spec\.scaling\.schedule.*slow edges/, /outgrown/],
])("QoSMet points to the cause of %s", (_, changes, advice, wrongAdvice) => {
  const { message } = operator()({ report: reportWith(changes) }).condition("QoSMet");
  expect(message).toMatch(advice);
  expect(message).not.toMatch(wrongAdvice);
});
