import fc from "fast-check";
import { expect, test } from "vitest";
import { slotsFor } from "../../common/model/slots.ts";
import { TreeHarness } from "../../topologies/placed/testing/tree-harness.ts";
import { breakEven } from "./break-even.ts";
import { calibrate } from "./calibration.ts";
import { pace, startPacing } from "./pacing.ts";
import { applyThresholds } from "./thresholds.ts";

const NONE = { angel: 0, helper: 0 };
const LIMITS = {
  policy: "Adaptive",
  periodMs: 5000,
  continuity: 99.9,
  sourceUploadBps: 4.2e6,
  storeUploadBps: 40e6,
  pods: { angel: { min: 0, max: 8, uploadBps: 10e6 }, helper: { min: 0, max: 2, uploadBps: 20e6 } },
  prices: { podPerHour: 0.05, egressPerGB: 0.09, per10kRequests: 0.004, per10kWrites: 0.05 },
};
const capped = (kind, max) => ({ ...LIMITS, pods: { ...LIMITS.pods, [kind]: { ...LIMITS.pods[kind], max } } });

/** Decides on the model alone. */
const decide = (swarm, fleet, limits) => applyThresholds({ swarm, fleet, limits, calibration: { corrections: [] } });

function swarmOf(edges, slots, rest) {
  const fanOuts = [{ children: slots, count: edges }];
  const figures = { bitrateBps: 2e6, blocksPerSecond: 40, stripes: 8, maxHops: 16, continuity: 100, costPerHour: 1 };
  return { edges, fanOuts, subStriped: 0, unserved: 0, working: NONE, ...figures, ...rest };
}

test("CLive's own prices give its break-even of 15.2, with blocks of 20 kilobytes", () => {
  const prices = { podPerHour: 0.34, egressPerGB: 0.12, per10kRequests: 0.01 };
  const limits = {
    policy: "CLive",
    sourceUploadBps: 1e9,
    storeUploadBps: 1e9,
    pods: { helper: { uploadBps: 20 * 4e6 } },
    prices,
  };
  expect(breakEven({ bitrateBps: 25 * 20e3 * 8, blocksPerSecond: 25 }, "helper", limits)).toBeCloseTo(15.2, 1);
});

test("the break-even leaves half of the store's upload free, even when requests cost nothing", () => {
  expect(breakEven(swarmOf(1, 1), "angel", { ...LIMITS, prices: { ...LIMITS.prices, per10kRequests: 0 } })).toBe(10);
});

test("a shortfall under the break-even is left to the store, unless viewers suffer", () => {
  expect(decide(swarmOf(12, 7), NONE, LIMITS).action).toBe("Hold");
  expect(decide(swarmOf(12, 7, { continuity: 98 }), NONE, LIMITS).fleet).toEqual({ angel: 1, helper: 0 });
});

test("Adaptive closes a gap in bandwidth at once, and CLive by one angel a period", () => {
  expect(decide(swarmOf(40, 4), NONE, LIMITS)).toMatchObject({ action: "Add", fleet: { angel: 4, helper: 0 } });
  expect(decide(swarmOf(40, 4), NONE, { ...LIMITS, policy: "CLive" }).fleet).toEqual({ angel: 1, helper: 0 });
});

test("pods that are still starting count", () => {
  expect(decide(swarmOf(40, 4), { angel: 4, helper: 0 }, LIMITS).action).toBe("Hold");
});

test("ample upload too far down the trees calls for a helper, or for angels when helpers are at their max", () => {
  const deep = swarmOf(40, 8, { maxHops: 2 });
  expect(decide(deep, NONE, LIMITS).fleet).toEqual({ angel: 0, helper: 1 });
  expect(decide(deep, NONE, capped("helper", 0)).fleet).toEqual({ angel: 1, helper: 0 });
});

test("pods go when the edges can carry the stream, down to the minimum", () => {
  const limits = { ...LIMITS, pods: { ...LIMITS.pods, angel: { ...LIMITS.pods.angel, min: 1 } } };
  expect(decide(swarmOf(40, 8), { angel: 4, helper: 1 }, limits)).toMatchObject({
    action: "Remove",
    fleet: { angel: 1, helper: 0 },
  });
});

test("a limit that binds is named", () => {
  const tiny = { angel: { min: 0, max: 8, uploadBps: 3e5 }, helper: { min: 0, max: 2, uploadBps: 1e6 } };
  const limitUnder = (limits) => decide(swarmOf(200, 2), NONE, limits).limit.reason;
  expect(limitUnder(LIMITS)).toBe("MaxPods");
  expect(limitUnder({ ...LIMITS, prices: { ...LIMITS.prices, podPerHour: 1, maxPerHour: 2.5 } })).toBe("MaxCost");
  expect(limitUnder({ ...LIMITS, pods: tiny })).toBe("PodsTooSmall");
});

test("the cost limit counts pods that are starting, and never refuses one that saves money", () => {
  const priced = (prices) => ({ ...LIMITS, prices: { ...LIMITS.prices, ...prices } });
  const dear = priced({ podPerHour: 1, maxPerHour: 3.9 });
  expect(decide(swarmOf(200, 2), NONE, dear).fleet.angel).toBe(2);
  expect(decide(swarmOf(200, 2), { angel: 2, helper: 0 }, dear)).toMatchObject({
    action: "Hold",
    limit: { reason: "MaxCost" },
  });
  expect(decide(swarmOf(40, 4), NONE, priced({ maxPerHour: 0.5 })).fleet.angel).toBe(4);
});

test("upload that nobody can reach is made up for by an angel, which goes a minute later", () => {
  const cutOff = swarmOf(4, 7, { unserved: 4, depth: 0 });
  const calibration = calibrate(undefined, cutOff, LIMITS, 0);
  const { fleet } = applyThresholds({ swarm: cutOff, fleet: NONE, limits: LIMITS, calibration });
  expect(fleet).toEqual({ angel: 1, helper: 0 });

  const swarm = swarmOf(4, 7, { depth: 2, working: fleet });
  const actionAt = (atMs) =>
    applyThresholds({ swarm, fleet, limits: LIMITS, calibration: calibrate(calibration, swarm, LIMITS, atMs) }).action;
  expect([actionAt(30_000), actionAt(61_000)]).toEqual(["Hold", "Remove"]);
});

test("a removal waits for a lasting surplus, and twice as long after one that was undone", () => {
  let pacing = startPacing(0);
  const acted = ["Remove", "Hold", "Remove", "Remove", "Add", "Remove", "Remove", "Remove", "Remove"].map(
    (action, period) => {
      const paced = pace(pacing, action, 1000, period * 1000);
      pacing = paced.pacing;
      return paced.act;
    },
  );
  expect(acted).toEqual([false, false, false, true, true, false, false, false, true]);
});

test("on the real trees, scaling comes to rest with the store within its break-even", () => {
  const population = fc.record({
    uploads: fc.array(fc.integer({ min: 0, max: 14 }), { minLength: 1, maxLength: 80, size: "max" }),
    maxHops: fc.constantFrom(1, 2, 3, 16),
    policy: fc.constantFrom("Adaptive", "CLive"),
  });
  fc.assert(
    fc.property(population, ({ uploads, maxHops, policy }) => {
      const limits = { ...capped("angel", 40), policy };
      const slots = (uploadBps) => slotsFor(uploadBps, 2e6, 8);
      const harness = new TreeHarness({ stripes: 8, maxHops, sourceSlots: slots(limits.sourceUploadBps) });
      uploads.forEach((upload, index) => harness.put(`edge-${index}`, "edge", upload));
      let [fleet, calibration] = [NONE, undefined];
      for (let period = 0; period < 30; period++) {
        harness.rest();
        const { fanOuts, unparented, depth } = harness.topology.shape();
        const swarm = swarmOf(uploads.length, 0, { fanOuts, maxHops, depth, unserved: unparented / 8, working: fleet });
        calibration = calibrate(calibration, swarm, limits, 0);
        const decision = applyThresholds({ swarm, fleet, limits, calibration });
        if (decision.action === "Hold")
          return expect(swarm.unserved).toBeLessThanOrEqual(decision.breakEven + 1e-9) && true;
        fleet = decision.fleet;
        for (const kind of ["angel", "helper"]) {
          for (let index = fleet[kind]; index < 40; index++) harness.remove(`${kind}-${index}`);
          for (let index = 0; index < fleet[kind]; index++)
            harness.put(`${kind}-${index}`, kind, slots(limits.pods[kind].uploadBps));
        }
      }
      return false;
    }),
    { seed: 2013, numRuns: Number(process.env.PROPERTY_RUNS ?? 150) },
  );
});

test("Adaptive rents no pod that costs more than the requests it saves, while the store has room", () => {
  const dear = { ...LIMITS, storeUploadBps: 400e6, prices: { ...LIMITS.prices, podPerHour: 0.5 } };
  expect(decide(swarmOf(100, 4), NONE, dear).action).toBe("Hold");
  expect(decide(swarmOf(220, 4), NONE, dear).fleet.angel).toBe(2);
});

test.each(["Adaptive", "CLive"])("%s passes through dearer fleets to one that is within the cost limit", (policy) => {
  const limits = { ...LIMITS, policy, storeUploadBps: 10e6, prices: { ...LIMITS.prices, maxPerHour: 2 } };
  expect(decide(swarmOf(30, 4, { costPerHour: 1.3 }), NONE, limits)).toMatchObject({ action: "Add", limit: undefined });
});
