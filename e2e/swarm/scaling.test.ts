import { expect, test } from "vitest";
import { expectExact, liveChannel, SECOND, untilSupplied } from "../support/fixtures.ts";
import { need } from "../support/tools.ts";

test("at the limit of pods the store carries the rest and the status says so, until angels or a helper may come", async (context) => {
  need(context, "ffmpeg");
  const { channel, edges, encoder, viewers } = await liveChannel({
    edge: { replicas: 6, upload: 0 },
    angels: { max: 0, upload: "4M" },
    helpers: { max: 0 },
  });
  await channel.until("ScalingLimited", () => channel.condition("ScalingLimited").status === "True");
  expect(channel.condition("ScalingLimited")).toMatchObject({
    reason: "MaxPods",
    message: expect.stringContaining("spec.angels.max"),
  });
  await untilSupplied(edges, "store", 0.5, () => viewers[0].receive(3 * SECOND));

  for (const max of [2, 0, 2]) {
    channel.edit({ angels: { max } });
    await channel.until(`${max} angels`, () => channel.status.angels === max && channel.role("angel").length === max);
  }
  await expectExact(viewers, encoder, 1);
  const exits = channel.events.filter(({ event }) => event === "exit");
  expect(exits).toMatchObject(Array(2).fill({ name: expect.stringContaining("angel"), code: 0 }));

  channel.edit({ angels: { max: 0 }, helpers: { min: 1, max: 1 } });
  await channel.until("a helper alone", () => channel.status.helpers === 1 && channel.role("angel").length === 0);
  await untilSupplied(edges, "helper", 0.5, () => viewers[0].receive(3 * SECOND));
  await expectExact(viewers, encoder, 1);
  const sentBy = (role) => channel.total(role, "halocast_sent_bytes_total");
  expect([await sentBy("edge"), (await sentBy("source")) > 0]).toEqual([0, true]);
});
