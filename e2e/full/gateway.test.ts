import { spawn } from "node:child_process";
import { expect, onTestFailed, onTestFinished, test } from "vitest";
import { LIGHT_BPS, LIGHT_STREAM } from "../support/encoder.ts";
import { encode, expectExact, runChannel, watch } from "../support/fixtures.ts";
import { HttpOrigin } from "../support/http-origin.ts";
import { CLI } from "../support/local-channel.ts";
import { scrape } from "../support/metrics.ts";
import { reservePort } from "../support/ports.ts";
import { settledSources, SOURCE_FAULTS, strike } from "../support/source-faults.ts";
import { need, output } from "../support/tools.ts";
import { ifUnreachable, until } from "../support/until.ts";

async function outsideEdge(token, name) {
  const port = await reservePort();
  const flags = ["--join", token, "--name", name, "--http-port", port, "--grpc-port", 0];
  const child = spawn(process.execPath, [CLI, "edge", ...flags], { stdio: ["ignore", "ignore", "pipe", "ipc"] });
  const edge = { http: `http://127.0.0.1:${port}`, log: "" };
  child.stderr.on("data", (text) => (edge.log += text));
  onTestFinished(() => child.kill("SIGKILL"));
  onTestFailed(() => console.error(edge.log.slice(-5000)));
  await until(`${name} to join`, async () => (await fetch(`${edge.http}/readyz`).catch(ifUnreachable))?.ok);
  return edge;
}

test("outside edges of a lone channel lose no byte when its gateway or its active source is lost", async (context) => {
  need(context, "ffmpeg");
  const origin = await HttpOrigin.start(0);
  onTestFinished(() => origin.stop());
  const encoder = await encode({ ...LIGHT_STREAM, disturb: origin.take });
  const channel = runChannel({
    source: { url: origin.url, replicas: 2, bitrate: LIGHT_BPS, upload: "2M" },
    edge: { replicas: 0, upload: 0 },
    scaling: { period: "1s" },
    outside: { registrar: { host: "127.0.0.1", port: await reservePort() } },
  });
  await channel.edges();
  await channel.until("the gateway", () => channel.role("gateway").length > 0);
  const token = await output(process.execPath, [CLI, "token", "-f", channel.file, "--edges", "2"]);
  const viewers = watch(await Promise.all(["a", "b"].map((name) => outsideEdge(token, name))));
  await expectExact(viewers, encoder, 2);

  // Each edge has a session with both sources, and a link for blocks.
  const { active } = await settledSources(channel);
  await channel.until("the edges to reach the standby", () => channel.condition("StandbyReady").reason === "SameBytes");
  const metrics = await scrape(channel.role("gateway")[0].http);
  expect(metrics.sum("halocast_gateway_open_connections")).toBeGreaterThanOrEqual(6);
  expect(metrics.sum("halocast_gateway_bytes_total", { to: "edge" })).toBeGreaterThan(viewers[0].size);

  for (const signal of ["SIGKILL", "SIGTERM"]) {
    const [gateway] = channel.role("gateway");
    process.kill(gateway.pid, signal);
    await channel.successorOf(gateway);
    await expectExact(viewers, encoder, 4);
  }
  expect(channel.status.source.active).toBe(active.name);

  for (const fault of ["the active source is killed", "the active source is told to stop"]) {
    await strike(channel, SOURCE_FAULTS[fault]);
    await expectExact(viewers, encoder, 4);
  }
});
