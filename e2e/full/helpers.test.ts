import { expect, test } from "vitest";
import { expectExact, liveChannel, SECOND, untilSupplied, watch } from "../support/fixtures.ts";
import { ROOMY_QOS } from "../support/latency.ts";
import { need } from "../support/tools.ts";

test("a helper comes when the deadline is too short for the trees' depth, and goes when it is not", async (context) => {
  need(context, "ffmpeg");
  const spec = { source: { upload: "2.2M" }, overlay: { stripes: 2 }, edge: { replicas: 14, upload: "1.7M" } };
  const { channel, edges, encoder, viewers } = await liveChannel(spec);
  await channel.until("a first decision", () => channel.status.lastDecision?.edges === 14);
  expect(channel.status).toMatchObject({ angels: 0, helpers: 0, lastDecision: { action: "Hold" } });

  // A busy machine may lose blocks at this latency, so the viewers' bytes are checked only afterwards.
  channel.edit({ qos: { latency: "200ms" } });
  await channel.until("a helper", () => channel.status.helpers >= 1);
  const { bandwidthReach, deadlineReach } = channel.status.lastDecision;
  expect([bandwidthReach > 14, deadlineReach < 14, channel.status.angels]).toEqual([true, true, 0]);
  await untilSupplied(edges, "helper", 0.1, () => viewers[0].receive(3 * SECOND));

  channel.edit({ qos: ROOMY_QOS });
  await channel.until("the helper to go", () => channel.role("helper").length === 0);
  await untilSupplied(edges, "edge", 0.85, () => expectExact(watch(edges), encoder));
});
