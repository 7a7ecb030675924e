import { expect, test } from "vitest";
import { expectExact, liveChannel, SECOND } from "../support/fixtures.ts";
import { growth, supply } from "../support/metrics.ts";
import { need } from "../support/tools.ts";

const supplyOver = async (channel, viewer) =>
  supply(await growth(channel.role("edge"), () => viewer.receive(3 * SECOND)));

test("a helper comes when the deadline is too short for the trees' depth, and goes when it is not", async (context) => {
  need(context, "ffmpeg");
  const spec = { source: { upload: "2.2M" }, overlay: { stripes: 2 }, edge: { replicas: 14, upload: "1.7M" } };
  const { channel, viewers } = await liveChannel({ ...spec, qos: { latency: "3s" } });
  await channel.until("a first decision", () => channel.status.lastDecision?.edges === 14);
  expect(channel.status).toMatchObject({ angels: 0, helpers: 0, lastDecision: { action: "Hold" } });

  channel.edit({ qos: { latency: "200ms" } });
  await channel.until("a helper", () => channel.status.helpers >= 1);
  const { bandwidthReach, deadlineReach } = channel.status.lastDecision;
  expect([bandwidthReach > 14, deadlineReach < 14, channel.status.angels]).toEqual([true, true, 0]);
  expect((await supplyOver(channel, viewers[0])).helper).toBeGreaterThan(0.1);

  channel.edit({ qos: { latency: "3s" } });
  await channel.until("the helper to go", () => channel.role("helper").length === 0);
  expect((await supplyOver(channel, viewers[0])).edge).toBeGreaterThan(0.85);
});

test("at the limit of pods the store carries the rest and the status says so, until angels may come", async (context) => {
  need(context, "ffmpeg");
  const { channel, encoder, viewers } = await liveChannel({
    edge: { replicas: 6, upload: 0 },
    angels: { max: 0, upload: "4M" },
    helpers: { max: 0 },
  });
  await channel.until("ScalingLimited", () => channel.condition("ScalingLimited").status === "True");
  expect(channel.condition("ScalingLimited")).toMatchObject({
    reason: "MaxPods",
    message: expect.stringContaining("spec.angels.max"),
  });
  expect((await supplyOver(channel, viewers[0])).store).toBeGreaterThan(0.5);

  for (const max of [2, 0, 2]) {
    channel.edit({ angels: { max } });
    await channel.until(`${max} angels`, () => channel.status.angels === max && channel.role("angel").length === max);
  }
  await expectExact(viewers, encoder, 1);
  const exits = channel.events.filter(({ event }) => event === "exit");
  expect(exits.filter(({ name, code }) => !name.includes("angel") || code !== 0)).toEqual([]);
  expect(await channel.total("edge", "halocast_sent_bytes_total")).toBe(0);
});
