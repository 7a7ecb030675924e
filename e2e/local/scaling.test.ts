import { expect, test } from "vitest";
import { expectExact, liveChannel, SECOND } from "../support/fixtures.ts";
import { need } from "../support/tools.ts";

const RECEIVED = "halocast_received_bytes_total";

/** The share of the edges' bytes that each role supplies, over the next seconds of the stream. */
async function supply(channel, viewer) {
  const roles = ["source", "edge", "angel", "helper", "store"];
  const read = () => Promise.all(roles.map((from) => channel.total("edge", RECEIVED, { from })));
  const before = await read();
  await viewer.receive(3 * SECOND);
  const bytes = (await read()).map((after, index) => after - before[index]);
  const total = bytes.reduce((a, b) => a + b);
  return Object.fromEntries(roles.map((role, index) => [role, bytes[index] / total]));
}

test("angels come when the edges cannot carry the stream and go when they can, and no viewer loses a byte", async (context) => {
  need(context, "ffmpeg");
  const { channel, encoder, viewers } = await liveChannel({
    edge: { replicas: 8, upload: "300k" },
    angels: { upload: "2.5M" },
  });
  await channel.until("two angels", () => channel.status.angels >= 2);
  expect(channel.status.lastDecision).toMatchObject({ action: "Add", edges: 8 });
  const short = await supply(channel, viewers[0]);
  expect(short.angel).toBeGreaterThan(0.3);
  expect(short.store).toBeLessThan(0.2);
  expect(channel.status.helpers).toBe(0);

  channel.edit({ edge: { upload: "2M" } });
  await channel.until("the angels to go", () => channel.role("angel").length === 0);
  expect((await supply(channel, viewers[0])).edge).toBeGreaterThan(0.85);
  expect(channel.status).toMatchObject({ angels: 0, lastDecision: { action: "Remove" } });

  channel.edit({ edge: { upload: "0" } });
  await channel.until("the angels to return", () => channel.status.angels >= 2);
  await expectExact(viewers, encoder);
  const exits = channel.events.filter(({ event }) => event === "exit");
  expect(exits.filter(({ name, code }) => !name.includes("angel") || code !== 0)).toEqual([]);
});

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
  expect((await supply(channel, viewers[0])).helper).toBeGreaterThan(0.1);

  channel.edit({ qos: { latency: "3s" } });
  await channel.until("the helper to go", () => channel.role("helper").length === 0);
  expect((await supply(channel, viewers[0])).edge).toBeGreaterThan(0.85);
});

test("at the limit of pods the store carries the rest, and the status says so", async (context) => {
  need(context, "ffmpeg");
  const { channel, encoder, viewers } = await liveChannel({
    edge: { replicas: 6, upload: 0 },
    angels: { max: 0 },
    helpers: { max: 0 },
  });
  await channel.until("ScalingLimited", () => channel.condition("ScalingLimited").status === "True");
  expect(channel.condition("ScalingLimited")).toMatchObject({
    reason: "MaxPods",
    message: expect.stringContaining("spec.angels.max"),
  });
  expect((await supply(channel, viewers[0])).store).toBeGreaterThan(0.5);
  await expectExact(viewers, encoder, 1);
  expect(await channel.total("edge", "halocast_sent_bytes_total")).toBe(0);
});
