import { expect, test } from "vitest";
import { refusedStatus } from "./status.ts";
import { BASE_PODS, operator, pod, reportWith } from "../controller/testing/operator.ts";

const totals = (gigabytes, storeBlocks = 0) => ({
  cloudBytes: gigabytes * 1e9,
  neededBytes: gigabytes * 4e9,
  storeBlocks,
  bucketWrites: 0,
});
const counted = (epoch, ...counts) => ({ report: reportWith({ epoch, totals: totals(...counts) }) });
const HOUR_MS = 3600e3;

test("the ledger adds up pod time, bytes and requests at the prices of their time, across epochs", () => {
  const pass = operator();
  pass({ ...counted(1, 0), nowMs: 0 });
  pass({ ...counted(1, 10, 1e6), nowMs: HOUR_MS });
  pass({ report: undefined, nowMs: 1.5 * HOUR_MS });
  const { ledger } = pass({ ...counted(2, 5), nowMs: 2 * HOUR_MS }, { cost: { egressPerGB: 1 } }).status;
  expect(ledger).toMatchObject({ since: "1970-01-01T00:00:00Z", podHours: 4, egressGB: 15, requests: 1e6, total: 6.5 });
  expect(ledger.costs).toEqual({ pods: 0.2, egress: 5.9, requests: 0.4, withoutPeers: 23.7 });
});

test("a new operator goes on from the stored ledger, and counts what was used while there was none", () => {
  const first = operator();
  first({ ...counted(1, 0), nowMs: 0 });
  const stored = { ...first({ ...counted(1, 10), nowMs: HOUR_MS }).status, observedTime: "1970-01-01T01:00:00Z" };
  const { ledger } = operator({}, stored)({ ...counted(1, 30), nowMs: 3 * HOUR_MS }).status;
  expect(ledger).toMatchObject({ since: "1970-01-01T00:00:00Z", podHours: 6, egressGB: 30 });
});

/** Runs passes in which every pod that is rented comes up at once. */
function settle(pass, slots, spec, passes = 6) {
  let last = { rented: [] };
  for (let count = 0; count < passes; count++) {
    const names = (pass.last ?? last).rented.map((name) => name.slice(4));
    const report = reportWith({ slots, angels: Object.fromEntries(names.map((name) => [name, 0])) });
    pass.last = last = pass({ pods: [...BASE_PODS, ...names.map((name) => pod("angel", name))], report }, spec);
  }
  return last;
}

test("the warm pool is kept on top of those that are needed, as far as max allows", () => {
  const pass = operator();
  const angels = { standby: 2, max: 3 };
  expect(settle(pass, 20, { angels }).status.lastDecision.message).toBe("Added 2 angels: spec.angels.standby is 2.");
  expect(settle(pass, 4, { angels }).rented).toHaveLength(3);
  const atMax = settle(pass, 4, { angels: { ...angels, max: 2 }, helpers: { max: 0 } });
  expect([atMax.rented.length, atMax.condition("ScalingLimited").status]).toEqual([2, "False"]);
  settle(pass, 4, { angels });
  expect(settle(pass, 20, { angels }, 12).rented).toHaveLength(2);
});

test("a scheduled event's pods come before it starts, and go after its hold if nobody came", () => {
  const schedule = [{ start: "1970-01-01T02:01:00+02:00", edges: 100, lead: "30s", hold: "1m" }];
  const spec = { edge: { upload: "1500k" }, scaling: { schedule } };
  const pass = operator();
  expect(settle(pass, 20, spec, 5).rented).toEqual([]);
  const { rented, status } = settle(pass, 20, spec, 1);
  expect([rented.length, status.lastDecision.message]).toEqual([
    3,
    "Added 3 angels: at 1970-01-01T02:01:00+02:00, spec.scaling.schedule expects 100 edges with no NAT between them.",
  ]);
  expect(settle(pass, 20, spec, 17).rented).toHaveLength(3);
  expect(settle(pass, 20, spec, 4).rented).toEqual([]);
});

test("a cost limit says what it costs in continuity", () => {
  const message = (store, traffic) => {
    const pass = operator();
    const spec = { store: { upload: store }, cost: { podPerHour: 5, maxPerHour: 4 } };
    const report = reportWith({ slots: 0, traffic: { ...reportWith().traffic, ...traffic } });
    pass({ report }, spec);
    return pass({ report }, spec).condition("ScalingLimited").message;
  };
  expect(message("24M")).toMatch(/costs no continuity yet.*spec.cost.maxPerHour/);
  expect(message("8M")).toMatch(/continuity will fall to 53.75% or less/);
  expect(message("8M", { missedBlocks: 4000 })).toMatch(/That costs continuity: 50%, against a target of 99.9%/);
});

test("a bucket's keys go to the store alone, and its trouble becomes a condition and a warning", () => {
  const spec = { store: { bucket: { url: "https://s3.example/video", secretName: "keys" } } };
  const pass = operator();
  const { objects, object } = pass({}, spec);
  expect(objects.filter((one) => JSON.stringify(one).includes("AWS_SECRET"))).toEqual([object("Deployment/tv-store")]);
  expect(object("Deployment/tv-store").spec.template.spec.containers[0].env).toContainEqual({
    name: "HALOCAST_BUCKET_PREFIX",
    value: "halocast/live/tv/",
  });
  const failing = pass({ report: reportWith({ bucketProblem: "It answered 403." }) }, spec);
  expect([failing.condition("BucketFailing").message, failing.told]).toEqual(["It answered 403.", ["BucketFailing"]]);
  expect(pass({}, spec).condition("BucketFailing")).toBeUndefined();
});

test("the warm pool counts towards the cost limit", () => {
  const cost = { podPerHour: 1, per10kRequests: 1, maxPerHour: 2.5 };
  expect(settle(operator(), 4, { angels: { standby: 2 }, cost }).rented).toHaveLength(2);
});

test("a refused spec does not erase the ledger", () => {
  const { status } = operator()();
  expect(refusedStatus({ reason: "InvalidSpec", message: "" }, 4, status, 0).ledger).toBe(status.ledger);
});
