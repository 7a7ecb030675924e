import { expect, test } from "vitest";
import { isDistributed } from "../../topologies/index.ts";
import { Audience, streams } from "../support/audience.ts";
import { supply } from "../support/metrics.ts";
import { need } from "../support/tools.ts";
import { BOOTSTRAP_SECONDS, EDGES, IS_FULL, topologiesOr } from "../support/matrix.ts";

/** With the store this dear, even a fraction of an edge on it is worth an angel. */
const DEAR_STORE = { per10kRequests: 0.04 };

test.for(topologiesOr("MultiTree", "Mesh"))(
  "in a %s, angels come when the edges cannot carry the stream and go when they can, and no viewer loses a byte",
  async (topology, context) => {
    need(context, "ffmpeg");
    const audience = await Audience.start(topology, EDGES, {
      angels: { upload: streams(0.3 * EDGES) },
      cost: DEAR_STORE,
    });
    const { channel } = audience;
    /** Measures once who supplies the edges. Edges that organise themselves change parents by degrees, and settle later. */
    const settledSupply = async () => {
      await audience.play(isDistributed(topology) ? 25 : 2);
      return supply(await audience.measure(4));
    };
    /** The status and the processes follow a decision, and the next decision may come first, so all are awaited together. */
    const untilAngels = (what, action, isWanted) =>
      channel.until(what, () => {
        const { angels, lastDecision } = channel.status;
        return lastDecision?.action === action && isWanted(angels) && isWanted(channel.role("angel").length);
      });
    if (isDistributed(topology)) await audience.play(BOOTSTRAP_SECONDS);

    channel.edit({ edge: { upload: streams(0.3) } });
    await untilAngels("two angels", "Add", (count) => count >= 2);
    const fromAngels = () => channel.total("edge", "halocast_received_bytes_total", { from: "angel" });
    await channel.until("the angels to serve", async () => (await fromAngels()) > 2 * audience.encoder.bytesPerSecond);
    if (IS_FULL) expect(await settledSupply()).toSatisfy(({ angel, store }) => angel > 0.3 && store < 0.2);
    expect(channel.status.helpers).toBe(0);

    const angels = channel.role("angel").map(({ name }) => name);
    channel.edit({ edge: { upload: streams(2) } });
    await untilAngels("the angels to go", "Remove", (count) => count === 0);
    // With 12 edges, the cloud sends under 1.8 copies of the stream.
    if (IS_FULL) expect((await settledSupply()).edge).toBeGreaterThan(0.85);
    await audience.play(2);
    const exits = channel.events.filter(({ event }) => event === "exit");
    // An angel that was still starting had nothing to drain, and may end by the signal.
    const served = exits.filter(({ name }) => angels.includes(name) || !name.includes("angel"));
    expect(new Set(served.map(({ name, code }) => `${name} ${code}`))).toEqual(
      new Set(angels.map((name) => `${name} 0`)),
    );
  },
);
