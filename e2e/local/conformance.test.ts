// Every topology goes through the same cases, on real processes. One channel serves all the cases of a topology, in order.
import { afterAll, beforeEach, describe, expect, test } from "vitest";
import { selfOrganising, TOPOLOGY_NAMES } from "../../sidecar/overlay/topologies.ts";
import { Audience } from "../support/audience.ts";
import { sum, supply } from "../support/metrics.ts";
import { need } from "../support/tools.ts";

/** Edges that organise themselves are placed in trees for their first 8 s. */
const SCAFFOLD_SECONDS = 9;
/** The latency is that of the kills. Edges that organise themselves take more CPU, and those that pull three times as much. */
const PLACED = { size: 12, latency: "2s" };
const BIDDING = { size: 8, latency: "2s" };
const PULLING = { size: 6, latency: "3s" };
/** Up to a quarter of the edges cheat. The simulated half of the suite tries every kind in every topology. */
const AUDIENCES = {
  MultiTree: { ...PLACED, kinds: ["Forge", "Deny", "Slander"] },
  Hypercube: { ...PLACED, kinds: ["Replay", "Withhold", "Stint"] },
  MarketTree: { ...BIDDING, kinds: ["Replay", "Withhold"] },
  Mesh: { ...PULLING, kinds: ["Forge"] },
  Alliance: { ...PULLING, kinds: ["Withhold"] },
};

describe.for(TOPOLOGY_NAMES)("%s", (topology) => {
  const { size, latency, kinds } = AUDIENCES[topology];
  const other = topology === "MultiTree" ? "Hypercube" : "MultiTree";
  const audience = new Audience();
  let started;
  let channel;

  beforeEach(async (context) => {
    need(context, "ffmpeg");
    await (started ??= audience.start({
      overlay: { topology: other },
      edge: { replicas: size, upload: "1.3M" },
      angels: { upload: size * 300_000 },
    }));
    ({ channel } = audience);
    const logged = channel.stderr.length;
    context.onTestFailed(() => console.error(channel.stderr.slice(logged)));
  });
  afterAll(() => audience.stop());

  const untilWhole = (name) =>
    channel.until(`all edges to be in a ${name}`, () => {
      const { overlay, edges } = channel.status;
      const cube = name === "Hypercube" ? [4, size] : [undefined, undefined];
      return edges === size && overlay?.dimension === cube[0] && overlay.vertices === cube[1];
    });
  const switchTo = async (name) => {
    const logged = channel.stderr.length;
    channel.edit({ overlay: { topology: name } });
    await channel.until(name, () => channel.stderr.includes(`laid out the overlay topology="${name}"`, logged));
  };
  const blocks = async (outcome) =>
    (await audience.scrape()).map((one) => one.sum("halocast_blocks_total", { outcome }));
  /** Who supplies the next seconds. Edges that organise themselves borrow and give back by degrees, and get more tries. */
  const settled = async (isSettled) => {
    for (let tries = selfOrganising(topology) ? 8 : 1; ; tries--) {
      const shares = supply(await audience.measure(3));
      if (tries === 1 || isSettled(shares)) return shares;
    }
  };
  /** Their loss hurts most. */
  const busiest = async (count) => {
    const sent = (await audience.measure(1))("halocast_sent_bytes_total");
    const { edges } = audience;
    return edges.toSorted((a, b) => sent[edges.indexOf(b)] - sent[edges.indexOf(a)]).slice(0, count);
  };

  test("viewers lose no byte in a live switch to it", async () => {
    await untilWhole(other);
    await switchTo(topology);
    await untilWhole(topology);
    await audience.expectExact(selfOrganising(topology) ? SCAFFOLD_SECONDS : 2);
  });

  test("every viewer gets exact bytes, most of them from other edges", async () => {
    const grown = await audience.measure(3);
    expect(supply(grown).edge).toBeGreaterThan(0.75);
    expect(sum(grown("halocast_notes_total", { outcome: "received" })) > 0).toBe(!!selfOrganising(topology));
    await audience.expectExact(0);
  });

  test("survivors lose no byte when the busiest third of the edges are killed at once", async () => {
    channel.edit({ qos: { latency } });
    await audience.kill(await busiest(Math.ceil(size / 3)));
    await untilWhole(topology);
    await audience.expectExact(4);
    expect(sum(await blocks("lost"))).toBe(0);
  });

  test("angels come when the edges cannot carry the stream", async () => {
    channel.edit({ qos: { latency: "3s" }, edge: { upload: "300k" } });
    await channel.until("two angels", () => channel.status.angels >= 2);
    expect(channel.status.lastDecision).toMatchObject({ action: "Add", edges: size });
    const { angel, store } = await settled((shares) => shares.angel > 0.3 && shares.store < 0.2);
    expect(angel).toBeGreaterThan(0.3);
    expect(store).toBeLessThan(0.2);
    expect(channel.status.helpers).toBe(0);
    await audience.expectExact(0);
  });

  test("they go when the edges can, and no viewer loses a byte", async () => {
    const seen = channel.events.length;
    channel.edit({ edge: { upload: "2M" } });
    await channel.until("the angels to go", () => channel.role("angel").length === 0);
    // The cloud sends under two copies.
    const least = 1 - 1.8 / size;
    expect((await settled(({ edge }) => edge > least)).edge).toBeGreaterThan(least);
    expect(channel.status).toMatchObject({ angels: 0, lastDecision: { action: "Remove" } });
    // One that was still starting had nothing to drain.
    const wasReady = (name) => channel.events.some((one) => one.event === "pod" && one.name === name);
    const exits = channel.events.slice(seen).filter(({ event, name }) => event === "exit" && wasReady(name));
    expect(exits.filter(({ name, code }) => !name.includes("angel") || code !== 0)).toEqual([]);
    await audience.expectExact(0);
  });

  test(`the busiest cheat (${kinds.join(", ")}) and are put out, while the rest play on time`, async () => {
    channel.edit({ edge: { upload: "1.3M" } });
    await audience.play(2);
    const cheats = await busiest(kinds.length);
    cheats.forEach((edge, index) => audience.turn(edge, kinds[index]));
    const missed = async () => [await blocks("late"), await blocks("lost")];
    const missedBefore = await missed();
    const isOut = ({ name }) =>
      channel.stderr
        .split("\n")
        .some(
          (line) => line.includes(`peer="${name}"`) && /blacklisted an edge|expelled an edge.* seconds=80/.test(line),
        );
    await channel.until("the cheats to be out", () => cheats.every(isOut));
    await audience.play(3);
    expect(await missed()).toEqual(missedBefore);
    await audience.expectExact(0);
    expect(audience.edges.filter(isOut)).toEqual([]);
    await channel.until("the status to count them", () => {
      const { blacklistedEdges = 0, expelledEdges = 0 } = channel.status.overlay;
      return blacklistedEdges + expelledEdges >= kinds.length;
    });
  });

  test("viewers lose no byte in a live switch away from it", async () => {
    await switchTo(other);
    await audience.expectExact(3);
  });
});
