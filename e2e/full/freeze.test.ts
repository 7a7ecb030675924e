import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { liveChannel } from "../support/fixtures.ts";
import { growth, supply } from "../support/metrics.ts";
import { need } from "../support/tools.ts";

/** Long enough for gRPC's keepalive to close every connection to the frozen process. */
const FREEZE_MS = 20_000;
const RECOVERY_MS = 5000;

test.for([
  ["edge", "MultiTree"],
  ["edge", "Mesh"],
  ["source", "MultiTree"],
  ["store", "MultiTree"],
])("edges take from their parents again soon after a frozen %s of a %s wakes", async ([role, topology], context) => {
  need(context, "ffmpeg");
  const { channel, edges } = await liveChannel({
    qos: { latency: "3s" },
    edge: { replicas: 3, upload: "3M" },
    overlay: { topology },
    scaling: {},
  });
  await sleep(RECOVERY_MS);

  const { pid } = channel.role(role)[0];
  process.kill(pid, "SIGSTOP");
  await sleep(FREEZE_MS).finally(() => process.kill(pid, "SIGCONT"));
  await sleep(RECOVERY_MS);

  const grown = await growth(edges, () => sleep(RECOVERY_MS));
  expect(Math.min(...grown("halocast_blocks_total", { outcome: "on_time" }))).toBeGreaterThan(0);
  expect(supply(grown).store).toBeLessThan(0.05);
  expect(channel.role("angel")).toEqual([]);
});
