import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { runChannel, watch } from "../e2e/support/fixtures.ts";
import { CLI, isAlive, manifest } from "../e2e/support/local-channel.ts";
import { scrape } from "../e2e/support/metrics.ts";
import { scratchFile } from "../e2e/support/scratch.ts";
import { attempt } from "../e2e/support/tools.ts";
import { ifUnreachable, until } from "../e2e/support/until.ts";
import { compare } from "../e2e/support/compare.ts";
import { SAMPLE } from "../sidecar/media/testing/streams.ts";

const SPEC = { source: { url: "sample:", bitrate: "420k" }, edge: { replicas: 2 } };
const halocast = (args, options) => attempt(process.execPath, [CLI, ...args], options);

test("edges play the bundled clip, pass it to each other, and are gone after Ctrl-C", async () => {
  const channel = runChannel(SPEC);
  for (const viewer of watch(await channel.edges())) {
    await viewer.receive(100_000);
    expect(compare(viewer.bytes, Buffer.concat([SAMPLE, SAMPLE]))).toBe("exact");
  }
  expect(await channel.total("edge", "halocast_received_bytes_total", { from: "edge" })).toBeGreaterThan(0);
  for (const { http, role } of channel.pods.values()) {
    expect((await scrape(http)).series.every(({ labels }) => labels.channel === "test" && labels.role === role)).toBe(
      true,
    );
    expect((await fetch(`${http}/healthz`)).status).toBe(200);
  }

  const pids = [...channel.pods.values()].map(({ pid }) => pid);
  expect(pids.filter(isAlive)).toHaveLength(4);
  channel.process.kill("SIGINT");
  expect(await channel.exited).toEqual([0, null]);
  expect(pids.filter(isAlive)).toEqual([]);
});

test("a pod that dies comes back at the same URL, and all end when halocast run is killed", async () => {
  const channel = runChannel(SPEC);
  const [edge] = await channel.edges();
  process.kill(edge.pid, "SIGKILL");
  await channel.successorOf(edge);
  expect(channel.events).toContainEqual(expect.objectContaining({ event: "exit", name: edge.name }));
  expect(channel.pods.get(edge.name).http).toBe(edge.http);

  const pods = [...channel.pods.values()];
  const answering = async () =>
    (await Promise.all(pods.map(({ http }) => fetch(`${http}/healthz`).catch(ifUnreachable)))).filter(Boolean).length;
  expect(await answering()).toBe(4);
  channel.process.kill("SIGKILL");
  await until("the pods to end", async () => (await answering()) === 0);
});

test("a wrong edit is named and leaves the channel untouched, and the next good one applies", async () => {
  const channel = runChannel(SPEC);
  await channel.edges();
  const pods = [...channel.pods.values()];
  const refusals = () => channel.events.filter(({ event }) => event === "refused");
  const wrongEdits = [manifest({ ...SPEC, edge: { replicas: 0 }, qos: { latency: 3 } }), manifest(SPEC, "other"), ""];
  for (const [index, contents] of wrongEdits.entries()) {
    writeFileSync(channel.file, contents);
    await channel.until("a refusal", () => refusals().length === index + 1);
  }
  expect(refusals().map(({ problems }) => problems[0].replace(channel.file, "").slice(0, 40))).toEqual([
    ':12  spec.qos.latency: "3" has no unit. ',
    ":4  metadata.name: cannot change while t",
    ":1  the file is empty. Write a StreamCha",
  ]);
  expect(channel.status.observedGeneration).toBe(1);

  channel.edit({ edge: { replicas: 3 }, qos: { latency: "1s" } });
  await channel.edges();
  expect([...channel.pods.values()].slice(0, pods.length)).toEqual(pods);
  expect(await (await fetch(`${channel.role("edge")[0].http}/stats`)).json()).toMatchObject({ latencyMs: 1000 });
  expect(channel.status.observedGeneration).toBe(2);
});

test("without a terminal it prints plain lines, and ends when its reader does", async () => {
  const child = spawn(process.execPath, [CLI, "run", "-f", scratchFile("channel.yaml", manifest(SPEC))]);
  onTestFinished(() => child.kill());
  let printed = "";
  child.stdout.on("data", (text) => (printed += text));
  await until("a player's URL", () => /^test-edge-0 is ready: watch at http:\/\/127\.0\.0\.1:\d+\/$/m.test(printed));
  expect(printed).not.toContain("\x1b");
  child.stdout.destroy();
  expect(await once(child, "exit")).toEqual([0, null]);
});

test("validate exits 0 and prints the defaulted spec, or exits 1 with the place and the remedy", async () => {
  const input = manifest({ ...SPEC, portal: { ingress: { host: "tv.example" } } });
  const good = await halocast(["validate", "-f", "-", "--json"], { input });
  expect(good.stderr).toMatch(/^Warning: -:\d+ {2}spec.portal.ingress: .* spec.portal.trustedProxies.\n$/);
  expect([good.code, JSON.parse(good.stdout).qos]).toEqual([0, { latency: "3s", continuity: 99.9 }]);

  const file = scratchFile("channel.yaml", manifest({ ...SPEC, qos: { latency: 3 } }));
  const stderr = `${file}:12  spec.qos.latency: "3" has no unit. Write 3s or 3000ms.\n`;
  for (const command of ["validate", "run"])
    expect(await halocast([command, "-f", file])).toEqual({ code: 1, stdout: "", stderr });
  expect(await halocast(["validate", "-f", "absent.yaml"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("no such file"),
  });
});

test("run refuses more pods than a machine should hold", async () => {
  const { code, stderr } = await halocast(["run", "-f", "-"], {
    input: manifest({ ...SPEC, edge: { replicas: 5000 } }),
  });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^-:10 {2}spec.edge.replicas: .* at most 200/)]);
});

test("the operator never falls back to the current context", async () => {
  const { code, stderr } = await halocast(["operator", "--image", "any"], { env: {} });
  expect([code, stderr]).toEqual([1, expect.stringContaining("--kubeconfig")]);
});
