import { json } from "node:stream/consumers";
import { expect, test } from "vitest";
import { apiServedBy } from "../testing/api-server.ts";
import { Throttle } from "./throttle.ts";

const POD = { kind: "Pod", namespace: "live", name: "tv-angel-0" };

/** A server that answers its first requests with 429 and these Retry-After headers. It notes when each request came. */
async function busyServer(...headers) {
  const times = [];
  const api = await apiServedBy((_request, response) => {
    const header = headers[times.push(performance.now()) - 1];
    if (header === undefined) response.end("{}");
    else response.writeHead(429, { "retry-after": header }).end(JSON.stringify({ message: "Too many requests" }));
  });
  return { api, times };
}

test("a deletion carries its precondition and its grace period", async () => {
  const bodies = [];
  const api = await apiServedBy(async (request, response) => {
    bodies.push(await json(request).catch(String));
    response.end("{}");
  });
  await api.delete(POD, "uid-1", 0);
  expect(bodies).toMatchObject([{ preconditions: { uid: "uid-1" }, gracePeriodSeconds: 0 }]);
});

test("a request is sent again after its Retry-After, and no sooner", async () => {
  const { api, times } = await busyServer("1");
  expect(await api.get(POD)).toEqual({});
  expect(times[1] - times[0]).toBeGreaterThanOrEqual(1000);
});

test("a server that stays busy gets ten tries", async () => {
  const { api, times } = await busyServer(...Array(20).fill("0"));
  await expect(api.get(POD)).rejects.toMatchObject({ code: 429, explanation: "Too many requests" });
  expect(times).toHaveLength(10);
});

test("a wait that is too long for one call fails it, and holds back later calls for that kind alone", async () => {
  const { api, times } = await busyServer("50");
  await expect(api.get(POD)).rejects.toThrow("Too many requests");
  await expect(api.with({}).delete(POD, "uid-1")).rejects.toThrow(/has asked for a pause of \d+ s more/);
  expect(times).toHaveLength(1);
  expect(await api.get({ ...POD, kind: "Lease" })).toEqual({});
});

test("requests beyond the rate wait their turn, and one that was cancelled meanwhile is not sent", async () => {
  const { api, times } = await busyServer();
  const [term, startMs] = [new AbortController(), performance.now()];
  const limited = api.with({ throttle: new Throttle(10) });
  const calls = Array.from({ length: 12 }, () => limited.get(POD));
  const cancelled = limited.with({ signal: term.signal }).get(POD);
  setImmediate(() => term.abort());
  await expect(cancelled).rejects.toThrow("no longer the leader");
  await Promise.all(calls);
  expect(times).toHaveLength(12);
  // The twelfth is due after 200 ms, and a timer may ring a little early.
  expect(times[11] - startMs).toBeGreaterThan(150);
});
