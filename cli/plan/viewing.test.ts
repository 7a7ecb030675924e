import { expect, test } from "vitest";
import { manifest } from "../../e2e/support/local-channel.ts";
import { parseManifest } from "../../operator/api/manifest.ts";
import { renditions, share } from "../options.ts";
import { planFor } from "./figures.ts";
import { planText } from "./text.ts";

const SPEC = {
  source: { url: "sample:", bitrate: "2M", upload: "6M" },
  edge: { upload: "1200k", delivery: "OnDemand" },
};
const planOf = (audience) => planFor(parseManifest(Buffer.from(manifest(SPEC))).documents[0].value, audience, 30, 0);

test("a plan on demand costs what its watching edges alone would", () => {
  const { planned, inputs } = planOf({ edges: 300, watchedShare: 0.1 });
  const { costPerHour, angels, offload, streams } = planOf({ edges: 30 }).planned;
  expect(planned).toMatchObject({ edges: 300, watchingEdges: 30, costPerHour, angels, offload, streams });
  expect(planText(planned, inputs)).toContain("a plan for 300 edges (30 watching)");
});

test("lenders take the place of pods, unless NATs keep them from the watchers", () => {
  const angelsFor = (more) => planOf({ edges: 300, watchedShare: 0.1, ...more }).planned.angels;
  const sites = { symmetric: 300 };
  expect([angelsFor({}) > 0, angelsFor({ mayLend: true })]).toEqual([true, 0]);
  expect(angelsFor({ sites, mayLend: true })).toBe(angelsFor({ sites }));
});

test("each rendition needs a copy from the cloud, and has only its own watchers' upload", () => {
  const cloudMbps = (ladder) => {
    const { planned, inputs } = planOf({ edges: 100, renditions: renditions(ladder) });
    return (planned.streams.cloud * inputs.bitrateBps) / 1e6;
  };
  expect(cloudMbps("800k=50%,400k=50%")).toBeCloseTo(1.2, 1);
  // The edges of the large rendition lack 0.8M each, and the small one's spare upload cannot help them.
  expect(cloudMbps("2M=50%,400k=50%")).toBeGreaterThan(40);
});

test.each(["10", "0%", "101%", "-5%", "1e1%", ""])("--watching %j is refused", (text) => {
  expect(() => share(text)).toThrow("like 10%");
});

test.each(["4M", "4M=30%", "4M=60%,1M=60%", "fast=100%", "4M=100%,", "1=100%"])(
  "--renditions %j is refused",
  (text) => {
    expect(() => renditions(text)).toThrow(/^Give /);
  },
);
