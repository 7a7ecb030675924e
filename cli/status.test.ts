import { once } from "node:events";
import { createServer } from "node:http";
import { delimiter } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { stringify } from "yaml";
import { CLI } from "../e2e/support/local-channel.ts";
import { scratchFile, scratchFolder } from "../e2e/support/scratch.ts";
import { attempt } from "../e2e/support/tools.ts";
import { channelWith, operator, playoutWith, reportWith } from "../operator/controller/testing/operator.ts";
import { statusPage } from "./views/status-page.ts";

const halocast = (args, env) => attempt(process.execPath, [CLI, "status", ...args], { env });

function scaledUp() {
  const pass = operator();
  return Array.from({ length: 2 }, () => pass({ report: reportWith({ slots: 8 }) })).at(-1).status;
}

const summary = (status, events = []) => ({
  namespace: "live",
  name: "tv",
  generation: 3,
  qos: { latency: "3s", continuity: 99.9 },
  topology: "MultiTree",
  status,
  events,
});

test("the page gives QoS, cost, the overlay, and the reason for the last decision", () => {
  expect(statusPage(summary(scaledUp()), 190_000).split("\n")).toEqual([
    "live/tv  Ready",
    "  QoS        100% availability in the last 15 s",
    "             100% of blocks on time; the target is 99.9% within 3s",
    "  Cost       0.181 an hour: pods 0.100, egress 0.081, requests 0.000",
    "             0.860 if every edge pulled from the cloud; 90% of the bytes come from peers",
    "             0.000 since 1970-01-01T00:00:05Z, against 0.000 without peers",
    "  Overlay    10 edges, 0 angels, 0 helpers; MultiTree with 16 stripes, built for 2Mbit/s",
    "             The latency allows 10 hops of 40 ms. Edges by distance from the cloud:",
    "             1 hop   ████ 1",
    "             2 hops  ██████████████████████████████ 9",
    "             store   ████████████ 3.6",
    "  Scaling    3m ago: Added 1 angel: the swarm can carry 6 edges and has 10. The store serves the rest meanwhile.",
    "             Why: for lack of upload the swarm was 3.6 edges short, more than the 0.9 that the store may serve.",
    "             Now a pod is added above 7.2 edges.",
  ]);
});

test("the page gives the portal's link, and says how many of its pods are ready", () => {
  const { status } = operator()({}, { portal: { ingress: { host: "tv.example", tls: {} } } });
  expect(statusPage(summary(status), 5000)).toMatch(/Portal +https:\/\/tv.example\/\n +0 of 2 pods ready/);
});

test("the headline does not stop at Ready while viewers suffer", () => {
  const playout = playoutWith({ playingMs: 9000, stalledMs: 1000, stalledEdges: 1, stalledNames: ["shop-7"] });
  const { status } = operator()({ report: reportWith({ playout, viewers: { turnedAway: 4, cutOff: 2, behind: 1 } }) });
  expect(statusPage(summary(status), 0).split("\n").slice(0, 5)).toEqual([
    "live/tv  Ready, but QoS is not met",
    expect.stringMatching(/^ {2}Attention {2}EdgesStalled: No blocks reach 1 of 10 edges \(shop-7\)/),
    "  QoS        90% availability in the last 15 s",
    "             100% of blocks on time; the target is 99.9% within 3s",
    "             Viewers: 4 turned away and 2 cut off in that time, 1 far behind",
  ]);
});

test("the page says who is in the hypercube, and who is not", () => {
  const status = scaledUp();
  const page = (overlay) =>
    statusPage({ ...summary({ ...status, overlay: { ...status.overlay, ...overlay } }), topology: "Hypercube" }, 0);
  expect(page({ dimension: 3, vertices: 7, expelledEdges: 1 })).toMatch(
    /Hypercube with 7 edges in dimension 3 and 3 in trees of 16 stripes, .*\n +1 edge failed, and may not forward/,
  );
  expect(page({})).toContain("No edge can upload a whole stream");
});

test("the page counts outside edges and cheats, and outside edges hide no pod that is cut off", () => {
  const outsideEdges = { public: 2, cone: 5, symmetric: 3, lans: 4, firstExpiryMs: 86_400_000 };
  const { shape } = reportWith();
  const report = reportWith({ outsideEdges, blacklistedEdges: 1, shape: { ...shape, unreachable: 24 } });
  const pass = operator();
  const { status, condition } = Array.from({ length: 3 }, () => pass({ report })).at(-1);
  const page = statusPage(summary(status), 0);
  expect(page).toContain("1 edge cheated, and may not join for now.");
  expect(page.match(/^ {2}Outside.*\n.*\n.*/m)[0].split("\n")).toEqual([
    "  Outside    2 public, 5 behind cone NATs and 3 behind symmetric ones, on 4 LANs",
    "             NATs leave 1.5 streams of their upload unused.",
    "             The first invitation expires at 1970-01-02T00:00:00Z.",
  ]);
  expect(condition("QoSMet").reason).toBe("EdgesCutOff");
});

test("old figures and an unseen edit are called out, and a cluster's text cannot drive the terminal", () => {
  const time = new Date(0).toISOString();
  const status = { ...scaledUp(), observedTime: time, observedGeneration: 2 };
  const page = statusPage(summary(status, [{ time, reason: "InputMissing", message: "\x1b[2J\nfake" }]), 600_000);
  expect(page).toMatch(
    /^live\/tv {2}Unknown\n +Attention +These figures are from 10m ago.*\n +The operator has not seen the latest edit/,
  );
  expect(page).toMatch(/InputMissing\. {2}\[2J fake$/);
});

test("it merges kubeconfigs as kubectl does, needs no right to Events, and never prints the source's URL", async () => {
  const channel = { ...channelWith({ source: { url: "https://user:hunter2@origin.example" } }), status: scaledUp() };
  const server = createServer(({ url }, response) => {
    if (!url.startsWith("/apis/halocast.io/v1alpha1/namespaces/live/streamchannels"))
      return void response.writeHead(403).end();
    response.end(JSON.stringify({ items: [channel], metadata: {} }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  const cluster = { server: `http://127.0.0.1:${server.address().port}`, "insecure-skip-tls-verify": true };
  const contextIn = (namespace) => [{ name: "a", context: { cluster: "a", user: "a", namespace } }];
  const files = [
    { "current-context": "a", contexts: contextIn("live") },
    { "current-context": "b", contexts: contextIn("other"), clusters: [{ name: "a", cluster }] },
  ].map((config) => scratchFile("config", stringify(config)));
  const env = { KUBECONFIG: [files[0], "absent", files[1]].join(delimiter) };
  const { stdout } = await halocast(["--json"], env);
  expect([JSON.parse(stdout), stdout.includes("hunter2")]).toMatchObject([{ name: "tv", events: [] }, false]);
  expect(await halocast(["--context", "b"], env)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no context "b"'),
  });
});

test("without a kubeconfig it says so, and tries no address of its own", async () => {
  const { code, stderr } = await halocast([], { HOME: scratchFolder() });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^halocast: there is no kubeconfig at /)]);
});
