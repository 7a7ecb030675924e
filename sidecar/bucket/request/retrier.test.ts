import { describe, expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { readProblem } from "../../core/registrar/report/bucket-report.ts";
import { CircuitBreaker } from "../circuit-breaker.ts";
import { failureOf } from "./http.ts";
import { Retrier } from "./retrier.ts";
import { awsError } from "../testing/mock-aws.ts";

function failure(status, code, headers = {}) {
  return failureOf({ status, headers, body: Buffer.from(code ? awsError(status, code)[1] : "<html>") });
}

/** Returns a function that makes one request on a virtual clock, and gives the times of its attempts. */
function requester() {
  let nowMs = 0;
  const retrier = new Retrier({ now: () => nowMs, sleep: async (ms) => (nowMs += ms), random: seededRandom(1) });
  return async (failures, limitMs = 60_000) => {
    const [startMs, times] = [nowMs, []];
    const attempt = async () => {
      const next = failures[times.push(nowMs - startMs) - 1];
      if (next) throw next;
    };
    await retrier.run(attempt, startMs + limitMs).catch((error) => expect(error).toBe(failures[times.length - 1]));
    return times;
  };
}

const SLOW_DOWN = failure(503, "SlowDown");
const INTERNAL = failure(500, "InternalError");

describe("retries", () => {
  test.for([
    [503, "SlowDown", "throttled", 3],
    [429, "", "throttled", 3],
    [400, "ThrottlingException", "throttled", 3],
    [500, "InternalError", "unavailable", 3],
    [502, "", "unavailable", 3],
    [503, "ServiceUnavailable", "unavailable", 3],
    [504, "", "unavailable", 3],
    [400, "RequestTimeout", "unavailable", 3],
    [403, "AccessDenied", "denied", 1],
    [400, "ExpiredToken", "denied", 1],
    [404, "NoSuchBucket", "invalid", 1],
    [301, "PermanentRedirect", "invalid", 1],
    [501, "NotImplemented", "invalid", 1],
  ])("%i %s counts as %s, and gets %i attempts", async ([status, code, kind, attempts]) => {
    const one = failure(status, code);
    expect([one.kind, (await requester()(Array(9).fill(one))).length]).toEqual([kind, attempts]);
  });

  test.for([
    ["a fault", INTERNAL, 60_000, 50],
    ["throttling", SLOW_DOWN, 60_000, 1000],
    ["throttling near the deadline", SLOW_DOWN, 400, 100],
  ])("the wait after %s is spread from nothing to its bound", async ([, one, limitMs, boundMs]) => {
    const [request, waits] = [requester(), []];
    for (let count = 0; count < 200; count++) waits.push((await request([one], limitMs))[1]);
    expect([Math.min(...waits), Math.max(...waits)].map((ms) => Math.floor((10 * ms) / boundMs))).toEqual([0, 9]);
  });

  test("Retry-After is waited for, unless it ends after the deadline", async () => {
    const date = "Fri, 01 Jan 2027 00:00:00 GMT";
    const forms = [
      { "retry-after": "3" },
      { "x-amz-retry-after": "3000" },
      { date, "retry-after": date.replace(":00 ", ":03 ") },
    ];
    for (const headers of forms) {
      const one = failure(503, "SlowDown", headers);
      expect(Math.floor((await requester()([one]))[1] / 1000)).toBe(3);
      expect(await requester()([one], 2000)).toEqual([0]);
    }
  });

  test("an outage uses up the budget, and successes bring it back", async () => {
    const request = requester();
    let attempts = 0;
    for (let count = 0; count < 1000; count++) attempts += (await request(Array(3).fill(INTERNAL))).length;
    expect(attempts).toBe(1000 + Math.floor(500 / 14));
    for (let count = 0; count < 14; count++) await request([]);
    expect(await request([INTERNAL])).toHaveLength(2);
  });
});

describe("an edge's circuit breaker", () => {
  function nextProbeMs(breaker, fromMs) {
    let nowMs = fromMs;
    while (!breaker.takeProbe(nowMs)) nowMs += 10;
    return nowMs;
  }

  test("probes within a second of a failure, and reports nothing if that ends it", () => {
    const breaker = new CircuitBreaker(seededRandom(1));
    expect(breaker.takeProbe(0)).toBe(false);
    for (let read = 0; read < 20; read++) breaker.readFailed("throttled", 0);
    const probeMs = nextProbeMs(breaker, 0);
    expect([breaker.isOpen, probeMs >= 500 && probeMs <= 1000, breaker.takeProbe(probeMs)]).toEqual([
      true,
      true,
      false,
    ]);
    breaker.probed(undefined, probeMs);
    expect([breaker.isOpen, breaker.problem(probeMs)]).toEqual([false, undefined]);
  });

  test("pauses for up to 30 s while probes fail, names the cause throughout, and forgets it after a recovery", () => {
    const breaker = new CircuitBreaker(() => 1);
    const pauses = [];
    let nowMs = 0;
    breaker.readFailed("unavailable", nowMs);
    while (pauses.length < 7) {
      pauses.push(nextProbeMs(breaker, nowMs) - nowMs);
      nowMs += pauses.at(-1);
      if (pauses.length > 1) expect(breaker.problem(nowMs)).toBe("throttled");
      breaker.probed("throttled", nowMs);
    }
    expect(pauses).toEqual([1000, 2000, 4000, 8000, 16_000, 30_000, 30_000]);
    breaker.probed(undefined, nowMs);
    nowMs += 10_000;
    expect(breaker.problem(nowMs)).toBeUndefined();
    breaker.readFailed("throttled", nowMs);
    expect(nextProbeMs(breaker, nowMs) - nowMs).toBe(1000);
  });

  test("reaches the status from a twentieth of the edges, and only in the registrar's words", () => {
    const edges = (...problems) =>
      Array.from({ length: 60 }, (_, index) => ({ heartbeat: { bucketProblem: problems[index] ?? "" } }));
    expect(readProblem(edges("throttled", "denied", "throttled"))).toMatch(/^3 of 60 edges .* throttling/);
    expect(readProblem(edges("throttled", "throttled"))).toBe("");
    expect(readProblem(edges("<b>", "constructor", "Call us."))).toBe("");
  });
});
