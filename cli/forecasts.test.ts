import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { MAX_PEERS } from "../common/model/channel-limits.ts";
import { CLI, manifest } from "../e2e/support/local-channel.ts";
import { scratchFile } from "../e2e/support/scratch.ts";
import { attempt } from "../e2e/support/tools.ts";
import { parseManifest } from "../operator/api/manifest.ts";
import { formatProblem } from "../operator/api/yaml-file.ts";
import { parseScenario } from "../simulator/scenario/schema.ts";
import { sites } from "./options.ts";
import { planFor } from "./plan/figures.ts";
import { planText } from "./plan/text.ts";

const halocast = (args, input) => attempt(process.execPath, [CLI, ...args], { input });
const SPEC = { source: { url: "sample:", bitrate: "2M", upload: "6M" }, edge: { upload: "1200k" } };
const scenario = (fields) =>
  stringify({ kind: "Scenario", duration: "12s", channel: SPEC, edges: [{ count: 6 }], ...fields });

test("plan gives the pods and the cost beside that of serving every edge from the cloud", async () => {
  const { stdout, code } = await halocast(["plan", "-f", "-", "--edges", "100", "--json"], manifest(SPEC));
  const plan = JSON.parse(stdout);
  expect([code, plan.angels, plan.streams.floor, plan.costs.withoutPeers, plan.warnings]).toEqual([0, 5, 40, 8.15, []]);
  expect(plan.streams.cloud / plan.streams.floor).toBeCloseTo(1.06, 1);
  const text = await halocast(["plan", "-f", "-"], manifest({ ...SPEC, edge: { ...SPEC.edge, replicas: 100 } }));
  expect(text.stdout).toMatch(/5 angels and 0 helpers[^]*8.15 if every edge pulled from the cloud, so this saves 5\d%/);
});

test("plan counts a standby's pod, and says what else it takes", async () => {
  const planOf = async (replicas) => {
    const spec = { ...SPEC, source: { ...SPEC.source, replicas } };
    return JSON.parse((await halocast(["plan", "-f", "-", "--edges", "100", "--json"], manifest(spec))).stdout);
  };
  const [one, two] = [await planOf(1), await planOf(2)];
  expect(two.costs.pods - one.costs.pods).toBeCloseTo(0.05);
  expect([two.sources, two.assumptions.at(-1)]).toEqual([2, expect.stringContaining("reads the input a second time")]);
});

test("plan counts the portal's pods", () => {
  const planOf = (spec) =>
    planFor(parseManifest(Buffer.from(manifest(spec))).documents[0].value, { edges: 100 }, 30, 0);
  const [{ planned, inputs }, without] = [planOf({ ...SPEC, portal: { replicas: 3 } }), planOf(SPEC)];
  expect(planned.costs.pods - without.planned.costs.pods).toBeCloseTo(0.15);
  expect(planText(planned, inputs)).toContain("beside the source, 3 portals and the store");
});

test("plan gives a hypercube's dimension, or the upload that the edges would need for one", async () => {
  const plan = async (upload) => {
    const spec = { ...SPEC, overlay: { topology: "Hypercube" }, edge: { upload, replicas: 100 } };
    return (await halocast(["plan", "-f", "-"], manifest(spec))).stdout;
  };
  const [enough, weak] = await Promise.all(["2100k", "2090k"].map(plan));
  expect(enough).toMatch(/0 angels[^]*100 edges in a hypercube of dimension 7;[^]*Cloud +1 stream,/);
  expect(weak).toContain("too weak for a hypercube, and will form trees. A vertex needs an upload of 2.1M.");
});

test("plan says that its forecast is rough where edges organise themselves", async () => {
  const spec = { ...SPEC, overlay: { topology: "Mesh" } };
  const { stdout } = await halocast(["plan", "-f", "-", "--edges", "100"], manifest(spec));
  expect(stdout).toMatch(/The forecast for Mesh is rough[^]*Mesh with \d+ stripes/);
});

test("plan gives the load on a bucket, and warns where S3 would throttle it", async () => {
  const plan = async (upload, shards, ...flags) => {
    const store = { upload, bucket: { url: "https://s3.example/video", shards } };
    const spec = { ...SPEC, angels: { max: 100 }, store };
    return (await halocast(["plan", "-f", "-", "--edges", "1000", ...flags], manifest(spec))).stdout;
  };
  const [small, large, sharded] = await Promise.all([plan("200M", 1, "--json"), plan("2G", 1), plan("2G", 8)]);
  // A 2M stream is cut into blocks of 33 packets, which is 40.3 a second.
  expect(JSON.parse(small)).toMatchObject({ bucket: { edgesPerPrefix: 136, peakReadsPerSecond: 3939 }, warnings: [] });
  expect(large).toMatch(/39395 times a second. S3 starts at 5500, which serves 136 edges.*shards to 8 or more/);
  expect(sharded).toMatch(/with 8 shards, but only gradually[^]*Bucket +\d+ reads a second, and up to 39395/);
});

test("plan exits with 2 when the limits cannot hold the target, and with 1 without a number of edges", async () => {
  const short = await halocast(["plan", "-f", "-", "--edges", "1000"], manifest(SPEC));
  expect([short.code, short.stdout]).toEqual([
    2,
    expect.stringMatching(/continuity will fall to .* Raise spec.angels.max to \d+\./),
  ]);
  expect(await halocast(["plan", "-f", "-"], manifest(SPEC))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("Add --edges"),
  });
  expect((await halocast(["plan", "-f", "-", "--edges", "1e3"])).stderr).toContain("from 1 to 100000");
});

function planned(spec, audience, nowMs = 0) {
  const channel = parseManifest(Buffer.from(manifest(spec))).documents[0].value;
  const { planned: plan, inputs, isShort } = planFor(channel, audience, undefined, nowMs);
  return { ...plan, isShort, text: planText(plan, inputs) };
}

test("plan counts no undelivered byte as one from peers", () => {
  const { offload, streams, text } = planned({ ...SPEC, edge: { upload: "700k" } }, { edges: 1000 });
  expect(offload).toBeCloseTo(33, 0);
  expect(streams.peers + streams.cloud + streams.missing).toBeCloseTo(1000, 1);
  expect(text).toMatch(/At most 33.\d% of the bytes that edges need come from peers, .* 5\d.\d% are not delivered/);
});

test("plan prices sites behind NAT, takes them from the schedule, and says when it assumes that there are none", async () => {
  const outside = { registrar: { host: "a.example" }, cloud: { host: "b.example" } };
  const schedule = [{ start: "2127-03-01T09:00:00Z", edges: 40, sites: { symmetric: 40 } }];
  const spec = { ...SPEC, edge: { upload: "3M" }, outside };
  const [byFlag, bySchedule] = await Promise.all([
    halocast(["plan", "-f", "-", "--json", "--sites", "symmetric=40"], manifest(spec)),
    halocast(["plan", "-f", "-"], manifest({ ...spec, scaling: { schedule } })),
  ]);
  const { costPerHour, ...plan } = JSON.parse(byFlag.stdout);
  expect(plan).toMatchObject({ edges: 40, angels: 5, offload: 0, streams: { cloud: 40 }, warnings: [] });
  expect(bySchedule.stdout).toMatch(/Pods +5 angels[^]*Schedule +2127.*: 5 angels .* \(40 behind symmetric NAT\)/);
  expect(planned(spec, { edges: 40 }).text).toMatch(
    new RegExp(`assumes no NAT.* would be ${costPerHour.toFixed(2)} an hour[^]*Assumes +Every edge can reach`),
  );
});

test("plan prices a routed network as one audience, and says what it takes an auto upload to be", () => {
  const spec = { ...SPEC, edge: { upload: "3M" }, outside: { registrar: { host: "a.example" } } };
  expect(planned(spec, { edges: 300, sites: sites("routed=300") }).text).toMatch(
    /0 angels[^]*300 on one routed network/,
  );
  expect(planned(spec, { edges: 300, sites: { symmetric: 300 } }).text).toMatch(/count them as\s+routed/);
  expect(planned({ ...SPEC, edge: { upload: "auto" } }, { edges: 30 }).text).toMatch(
    /is auto, so this plan is for the 1M/,
  );
});

test("--sites takes counts by kind of NAT, and nothing that it would have to guess at", () => {
  expect(sites("Symmetric=30, cone=8")).toEqual({ symmetric: 30, cone: 8 });
  for (const text of ["40", "", "full=1", "cone=1,cone=2", "cone=-1"])
    expect(() => sites(text)).toThrow("by kind of NAT");
});

test("plan says first that one source cannot hold an audience, claims no saving, and exits with 2", async () => {
  const spec = { ...SPEC, edge: { upload: "6M" } };
  const { code, stdout } = await halocast(["plan", "-f", "-", "--edges", String(MAX_PEERS)], manifest(spec));
  expect(stdout.split("\n")[1]).toMatch(
    `holds ${MAX_PEERS} peers, its cloud pods among them, so 2 edges would be refused`,
  );
  expect([code, stdout]).toEqual([2, expect.stringMatching(/pulled from the cloud\n/)]);
});

const START = "2020-03-01T09:00:00Z";
const STRONG = { ...SPEC, edge: { upload: "6M" }, qos: { latency: "4s" } };
const scheduling = (spec, event) => ({ ...spec, scaling: { schedule: [{ start: START, ...event }] } });

test("plan calls attention to an event that has too few pods, once, until its hold has ended", () => {
  const spec = scheduling(SPEC, { edges: 1000, hold: "10m" });
  const endMs = Date.parse(START) + 600_000;
  expect(planned(spec, { edges: 2 }, endMs - 1)).toMatchObject({
    isShort: true,
    warnings: [expect.stringMatching(/^At the event of 2020.*1000 edges: .* Raise spec.angels.max to \d+/)],
  });
  expect(planned(spec, { edges: 1000 }).warnings).toEqual([expect.stringMatching(/^The spec allows too few pods/)]);
  expect(planned(spec, { edges: 2 }, endMs)).toMatchObject({
    isShort: false,
    warnings: [],
    schedule: [{ past: true, angels: 0 }],
    text: expect.stringContaining("this event is past"),
  });
});

test("plan exits with 2 for an event to come, and takes no audience from one that is past", async () => {
  const [coming, past] = await Promise.all([
    halocast(
      ["plan", "-f", "-", "--edges", "2"],
      manifest(scheduling(SPEC, { start: "2127-03-01T09:00:00Z", edges: 1000 })),
    ),
    halocast(["plan", "-f", "-"], manifest(scheduling(SPEC, { edges: 1000 }))),
  ]);
  expect([coming.code, past.code, past.stderr]).toEqual([2, 1, expect.stringContaining("is past. Add --edges")]);
});

test.each([
  ["the event of", scheduling(STRONG, { edges: 6000 })],
  ["spec.edge.replicas", { ...STRONG, edge: { ...STRONG.edge, replicas: 6000 } }],
])("plan for a few edges still says that one source cannot hold those of %s", (subject, spec) => {
  expect(planned(spec, { edges: 10 })).toMatchObject({
    isShort: true,
    warnings: [expect.stringMatching(`${subject}.* 1002 edges would be refused`)],
  });
});

test.each([
  [4900, "2s", /every 500 ms.* about 100% of a core.*latency to 3s/],
  [4900, "1s", /every 250 ms.* about 189% of a core.*fall behind.*latency to 3s/],
  [2000, "500ms", /every 250 ms.* about 84% of a core.*latency to 2s/],
  [4900, "3s", /^$/],
  [3800, "2s", /^$/],
])("plan judges the source's CPU for %i edges at a latency of %s", (edges, latency, expected) => {
  const { warnings } = planned({ ...STRONG, qos: { latency } }, { edges });
  expect(warnings.filter((warning) => warning.includes("heartbeat")).join()).toMatch(expected);
});

test("plan says in words that nothing comes from peers", () => {
  expect(planned(SPEC, { edges: 400, sites: { symmetric: 400 } }).text).toContain("None of the bytes that edges need");
});

test("simulate prints the same for the same seed, and --seed overrides the file's", async () => {
  const json = async (fields, ...args) =>
    (await halocast(["simulate", "-f", "-", "--json", ...args], scenario(fields))).stdout;
  const [first, same] = await Promise.all([json({ seed: 5 }), json({ seed: 6 }, "--seed", "5")]);
  expect(same).toBe(first);
  const { timeline, totals } = JSON.parse(first);
  expect([timeline.length, timeline[0].continuity, totals.continuity]).toEqual([12, null, 100]);
});

test("a report replaces an earlier one, keeps a name as text, and never replaces its scenario", async () => {
  const file = scratchFile("s.yaml", scenario({ name: "<img src=x>\u001b[31m" }));
  const page = scratchFile("report.html", "old ".repeat(1e5));
  const { stdout, stderr, code } = await halocast(["simulate", "-f", file, "--report", page]);
  expect([code, stderr, stdout]).toEqual([
    0,
    "",
    expect.stringMatching(/^<img src=x> \[31m: simulated, 12 s, seed 1\n/),
  ]);
  expect(readFileSync(page, "utf8")).toMatch(/^<!doctype html>[^]*&#60;img src=x&#62;[^]*<\/html>\n$/);
  expect((await halocast(["simulate", "-f", file, "--report", file])).stderr).toContain("names the scenario itself");
  expect((await halocast(["simulate", "-f", file, "--report", `${file}/x`])).stderr).toContain("Check --report");
});

test.each([
  [{ edges: [{ count: 5, uplaod: "1M" }] }, /:\d+ {2}edges.0.uplaod: is not a field. Did you mean upload\?/],
  [{ edges: [] }, /edges: is empty/],
  [{ edges: [{ count: 20_000 }, { count: 1 }] }, /has 20001 edges in all. Use at most 20000/],
  [{ edges: [{ count: 5, away: "1s" }] }, /edges.0.away: means nothing while no edge goes/],
  [{ edges: [{ count: 5, uploadUpTo: "1M" }] }, /is less than the upload, which is 1200k/],
  [{ duration: 60 }, /duration: "60" has no unit/],
  [{ measureFrom: "1m" }, /measureFrom: is not before the end/],
  [{ faults: [{ at: "1s", kind: "Partition" }] }, /faults.0.zone: is missing/],
  [{ faults: [{ at: "1s", kind: "Crash", zone: "oslo" }] }, /faults.0.zone: has no edges/],
  [{ faults: [{ at: "1s", kind: "Throttle" }] }, /faults.0.link: is missing/],
  [{ faults: [{ at: "1s", kind: "Impair" }] }, /faults.0.loss: is missing/],
  [{ faults: [{ at: "1s", kind: "Impair", loss: 100 }] }, /faults.0.loss: is over 90/],
  [{ faults: [{ at: "1s", kind: "Impair", delay: "2s", delayUpTo: "1s" }] }, /delayUpTo: is less than the delay/],
  [{ faults: [{ at: "1s", kind: "Crash", loss: 5 }] }, /faults.0.loss: is only for a Mute or an Impair/],
  [{ channel: { ...SPEC, qos: { latency: 3 } } }, /channel.qos.latency: "3" has no unit/],
])("a scenario with %j is refused with the line, the field and the remedy", (fields, message) => {
  const { problems } = parseScenario(Buffer.from(scenario(fields)));
  expect(problems.map((problem) => formatProblem("s.yaml", problem))).toEqual([expect.stringMatching(message)]);
});

test("every example scenario is valid", () => {
  const folder = new URL("../examples/scenarios/", import.meta.url);
  const read = readdirSync(folder).map((name) => parseScenario(readFileSync(new URL(name, folder))));
  expect([read.length > 3, read.flatMap(({ problems }) => problems)]).toEqual([true, []]);
});

test("a file that is given to the wrong command gets one line that names the right one", async () => {
  expect((await halocast(["simulate", "-f", "-"], manifest(SPEC))).stderr).toMatch(
    /^-:1 {2}this is a StreamChannel.*halocast plan.*\n$/,
  );
  expect((await halocast(["plan", "-f", "-"], scenario())).stderr).toMatch(
    /^-:1 {2}this is a Scenario.*halocast simulate.\n$/,
  );
});
