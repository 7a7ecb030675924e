import { expect, test } from "vitest";
import { operator, reportWith } from "../controller/testing/operator.ts";
import { gossipEstimate } from "./gossip.ts";

/** 100 edges of 7 slots each, which need the cloud for over half of the stream. */
function reportOf(averages) {
  const shape = { ...reportWith().shape, fanOuts: [{ children: 7, count: 100 }], unparented: 800 };
  return reportWith({ edges: 100, shape, averages });
}
const found = (edges, uploadBps = 1e6) => ({ edges, uploads: [{ uploadBps, share: 1 }] });

function decisionOn(averages) {
  const pass = operator();
  pass({ report: reportOf(averages) });
  return pass({ report: reportOf(averages) }).status;
}

test("the thresholds use the edges' estimate, and the status keeps the exact count", () => {
  const { edges, lastDecision } = decisionOn(found(103.2));
  expect([edges, lastDecision.action, lastDecision.edges]).toEqual([100, "Add", 103]);
});

test("the fan-outs follow from the gossipEstimate uploads, and from the share that edges offer", () => {
  const uploads = [
    { uploadBps: 0, share: 0.5 },
    { uploadBps: 2.4e6, share: 0.5 },
  ];
  expect(gossipEstimate({ ...reportOf({ edges: 102, uploads }), offeredShare: 0.8 })).toEqual({
    edges: 102,
    fanOuts: [7, 7].map((children) => ({ children, count: 51 })),
  });
});

test.each([
  ["too many edges", found(106)],
  ["too few", found(94)],
  ["no number", found(NaN)],
  ["too much upload", found(100, 1e30)],
  ["too little", found(100, 0.8e6)],
])("an estimate of %s changes nothing", (_name, averages) => {
  expect(decisionOn(averages).lastDecision).toEqual(decisionOn(undefined).lastDecision);
});

test("where edges organise themselves, fallback requests that last a moment rent nothing, and those that last do", () => {
  const angelsAfter = (storeBlocks) => {
    const pass = operator();
    const { shape, traffic } = reportWith();
    const report = reportWith({ shape: { ...shape, unparented: 96 }, traffic: { ...traffic, storeBlocks } });
    const spec = { overlay: { topology: "MarketTree" } };
    pass({ report }, spec);
    return pass({ report }, spec).rented.length;
  };
  expect([angelsAfter(100), angelsAfter(2400)]).toEqual([0, 1]);
});
