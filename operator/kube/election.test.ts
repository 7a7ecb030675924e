import { pino } from "pino";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { ApiError } from "./client/api-error.ts";
import { Election } from "./election.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Replicas that share one lease, which is written as the API server would allow. Each can be cut off from it. */
function replicas(...names) {
  let lease;
  const write = async (object, expected) => {
    if (lease?.metadata.resourceVersion !== expected) throw new ApiError("write", "conflict", 409);
    return (lease = { ...object, metadata: { resourceVersion: (expected ?? 0) + 1 } });
  };
  return names.map((identity) => {
    const replica = { isCutOff: false, terms: [] };
    const reachable = (call) => async (argument) => {
      if (replica.isCutOff) throw new ApiError("call", "no answer");
      return call(argument);
    };
    const api = {
      with: () => api,
      get: reachable(({ kind }) => (kind === "Lease" ? lease : undefined)),
      create: reachable((object) => write(object, undefined)),
      update: reachable((object) => write(object, object.metadata.resourceVersion)),
    };
    const log = pino({ enabled: false });
    replica.election = new Election(api, {
      installation: {},
      identity,
      log,
      elected: (term) => replica.terms.push(term),
    });
    return replica;
  });
}

/** Who leads at each second from now on: a letter for each leader, or a dash for none. */
async function story(all, seconds) {
  let told = "";
  for (let second = 0; second < seconds; second++) {
    await vi.advanceTimersByTimeAsync(1000);
    told += all.map(({ terms }, index) => (terms.at(-1)?.isHeld() ? "abc"[index] : "")).join("") || "-";
  }
  return told;
}

test("of replicas that start together one leads, and goes on leading", async () => {
  expect(await story(replicas("a", "b", "c"), 40)).toBe("a".repeat(40));
});

test("a leader that is cut off stops leading before another takes over, and returns as a candidate", async () => {
  const all = replicas("a", "b");
  await story(all, 10);
  all[0].isCutOff = true;
  expect(await story(all, 20)).toMatch(/^a{9}-{5,7}b+$/);
  all[0].isCutOff = false;
  expect([await story(all, 20), all[0].terms[0].signal.aborted]).toEqual(["b".repeat(20), true]);
});

test("a short outage costs no term, and after a long one the work begins afresh", async () => {
  const all = replicas("a");
  for (const [outageSeconds, terms] of [
    [6, 1],
    [30, 2],
  ]) {
    await story(all, 4);
    all[0].isCutOff = true;
    await story(all, outageSeconds);
    all[0].isCutOff = false;
    expect([(await story(all, 4)).at(-1), all[0].terms.length]).toEqual(["a", terms]);
  }
});

test("a leader that is told to stop hands over at once", async () => {
  const all = replicas("a", "b");
  await story(all, 10);
  await all[0].election.resign();
  expect(await story(all, 4)).toMatch(/^-?b+$/);
});
