import { expect, test } from "vitest";
import { distributionPage } from "./distribution-page.ts";
import { overviewLines } from "./overview.ts";

const NOW_MS = Date.parse("2027-03-01T00:00:00Z");
const STATUS = {
  observedGeneration: 1,
  pool: "shops",
  version: "v1",
  bytes: 4e9,
  progress: 50,
  edges: 300,
  completeEdges: 12,
  releasedEdges: 0,
  angels: 1,
  rate: "900M",
  expectedFinish: "2027-03-01T02:30:00Z",
  slowest: [{ name: "hull", state: "Receiving", progress: 12.5, rate: "1M" }],
  missing: [{ name: "leeds\x1b[2J", state: "Absent" }],
  conditions: [{ type: "Ready", status: "False", reason: "Transferring", message: "12 of 300 edges complete." }],
};
const page = (status) =>
  distributionPage({ namespace: "live", name: "films", generation: 1, events: [], status }, NOW_MS);

test("the page has a progress bar, the expected finish, and the slowest and missing edges as plain text", () => {
  expect(page(STATUS)).toMatch(
    /█{15}░{15} 50% of 4 GB on 300 edges[^]*02:30:00Z, in 2 h 30 min[^]*Slowest +hull {2}12.5% at 1Mbit\/s[^]*Absent: leeds \[2J/,
  );
});

test("a status that no operator renews is not taken for the truth", () => {
  expect(page({ ...STATUS, observedTime: "2027-02-28T00:00:00Z" })).toMatch(/^live\/films \(files\) {2}Unknown/);
});

test("the live view has a row for it, and a transfer under way is no trouble", () => {
  const statuses = new Map([["films", { kind: "FileDistribution", status: STATUS }]]);
  const lines = overviewLines([{ kind: "FileDistribution", metadata: { name: "films" } }], statuses, 20);
  expect(lines[1]).toEqual([expect.stringMatching(/^films +Transferring +█{5}░{5} 50% +0\/300 +1 /), undefined]);
  expect(lines.at(-1)[0]).toBe("films: slowest: hull (12.5%)");
});
