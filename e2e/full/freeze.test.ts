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
  const { channel, edges, encoder } = await liveChannel({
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

  const soon = await growth(edges, () => sleep(RECOVERY_MS));
  const received = (from: string): number[] => soon("halocast_received_bytes_total", { from });
  const fromParents = received("source").map((bytes, index) => bytes + received("edge")[index]);
  expect(Math.min(...fromParents)).toBeGreaterThan(4 * encoder.bytesPerSecond);

  // A source that wakes also sends the input that has piled up, and the store helps with that burst.
  if (role === "source") await sleep(RECOVERY_MS);
  const settled = role === "source" ? await growth(edges, () => sleep(RECOVERY_MS)) : soon;
  expect(supply(settled).store).toBeLessThan(0.05);
  expect(channel.role("angel")).toEqual([]);
});
