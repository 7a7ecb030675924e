import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { SAMPLE } from "../../sidecar/media/testing/streams.ts";
import { cached } from "./cache.ts";
import { compare } from "./compare.ts";
import { runChannel } from "./fixtures.ts";
import { reservePort } from "./ports.ts";
import { scratchFolder } from "./scratch.ts";
import { describeStalls } from "./stalls.ts";
import { ifUnreachable, until } from "./until.ts";

describe("until", () => {
  test("ends at a check's first error", async () => {
    let calls = 0;
    await expect(until("a typo", () => (calls++, calls.typo()))).rejects.toThrow("typo is not a function");
    expect(calls).toBe(1);
  });

  test("says what it gave up on", async () => {
    const waiting = until("rain", () => false, { limitMs: 0, explain: () => "It is dry." });
    await expect(waiting).rejects.toThrow("Gave up waiting for rain.\nIt is dry.");
  });

  test("gives up on a check that never answers, and says so even if the explanation fails", async () => {
    const waiting = until("rain", () => new Promise(() => undefined), { limitMs: 0, explain: () => JSON.parse("") });
    await expect(waiting).rejects.toThrow("Gave up waiting for rain.\nSyntaxError");
  });

  test("can wait for a server that is not up, but not on a wrong URL", async () => {
    expect(await fetch(`http://127.0.0.1:${await reservePort()}`).catch(ifUnreachable)).toBeUndefined();
    await expect(fetch("undefined/readyz").catch(ifUnreachable)).rejects.toThrow("URL");
  });
});

test.for([
  ["file", (path, text) => writeFileSync(path, text), ""],
  ["folder", (path, text) => (mkdirSync(path), writeFileSync(join(path, "a"), text)), "a"],
])("callers that make the same cached %s at once all get a whole one", async ([, write, inside]) => {
  const folder = scratchFolder();
  let written = 0;
  const make = async (path) => {
    write(path, "whole");
    written++;
    await until("all to have written", () => written === 3, { everyMs: 1 });
  };
  const paths = await Promise.all([1, 2, 3].map(() => cached(join(folder, "made"), make)));
  expect(paths.map((path) => readFileSync(join(path, inside), "utf8"))).toEqual(Array(3).fill("whole"));
  await cached(paths[0], make);
  expect([written, readdirSync(folder)]).toEqual([3, ["made"]]);
});

test("a port is reserved once, and one that another program has is passed over", async () => {
  const first = await reservePort();
  const squatter = createServer().on("error", () => undefined);
  onTestFinished(() => squatter.close());
  await new Promise((resolve) => squatter.listen(first + 2, "127.0.0.1", resolve).on("error", resolve));
  expect([first, first + 1, first + 2]).not.toContain(await reservePort());
});

describe("a viewer's bytes", () => {
  const packets = (from, to) => SAMPLE.subarray(188 * from, 188 * to);
  const flipped = Buffer.from(packets(100, 300)).fill("altered", 188 * 50 + 90, 188 * 50 + 97);

  test.for([
    ["exact", [packets(100, 300)]],
    ["exact", [packets(1, 3), packets(100, 300)]],
    ["has a gap of 1880 bytes at byte 9400 of 35720", [packets(100, 150), packets(160, 300)]],
    [
      "has a gap of 1880 bytes at byte 9400 of 33840, and 1 more",
      [packets(100, 150), packets(160, 163), packets(173, 300)],
    ],
    ["goes back 1880 bytes at byte 9400 of 39480", [packets(100, 150), packets(140, 300)]],
    ["has bytes that are not in the input at byte 9400 of 37600", [flipped]],
    ["does not start in the input", [packets(50, 52), packets(100, 300)]],
    ["has bytes that are not in the input at byte 18800 of 47000", [packets(40, 90), flipped]],
    ["does not start in the input", []],
  ])("are judged: %s", ([verdict, pieces]) => {
    expect(compare(Buffer.concat(pieces), SAMPLE)).toBe(verdict);
  });
});

test("an edge that was frozen is reported as stalled, under its pod's name", async () => {
  const [{ pid }] = await runChannel({ source: { url: "sample:" }, edge: { replicas: 1 } }).edges();
  process.kill(pid, "SIGSTOP");
  await sleep(1200);
  process.kill(pid, "SIGCONT");
  const reportSince = (sinceMs) => describeStalls(process.env.TEST_STALL_LOG, sinceMs);
  await until("the report", () => new RegExp(`test-edge-0 \\(${pid}\\): longest \\d{4,} ms`).test(reportSince(0)));
  expect(reportSince(Infinity)).toMatch(/\n {2}none that has ended$/);
});
