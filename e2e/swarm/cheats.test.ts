import { expect, test } from "vitest";
import { isDistributed } from "../../topologies/index.ts";
import { Audience } from "../support/audience.ts";
import { need } from "../support/tools.ts";
import { BOOTSTRAP_SECONDS, EDGES, topologiesOr } from "../support/matrix.ts";

/** The simulator tries every kind in every topology. */
const KINDS = {
  MultiTree: ["Forge", "Deny", "Slander"],
  Hypercube: ["Replay", "Withhold", "Stint"],
  MarketTree: ["Replay", "Withhold"],
  Mesh: ["Forge"],
  Alliance: ["Withhold"],
};
const OUT = /blacklisted an edge|expelled an edge.* seconds=80/;

test.for(topologiesOr("MultiTree", "Mesh").map((topology) => [topology, KINDS[topology]]))(
  "in a %s, the busiest edges turn to %j and are put out, while the rest play exact bytes",
  async ([topology, kinds], context) => {
    need(context, "ffmpeg");
    // Up to a quarter of the edges may cheat.
    const audience = await Audience.start(topology, Math.max(EDGES, 4 * kinds.length));
    const { channel } = audience;
    await audience.play(isDistributed(topology) ? BOOTSTRAP_SECONDS : 2);
    const cheats = await audience.busiest(kinds.length);
    cheats.forEach((edge, index) => audience.turn(edge, kinds[index]));

    const isOut = ({ name }) =>
      channel.stderr.split("\n").some((line) => line.includes(`peer="${name}"`) && OUT.test(line));
    await channel.until("the cheats to be out", () => cheats.every(isOut));
    await channel.until("the status to count them", () => {
      const { blacklistedEdges = 0, expelledEdges = 0 } = channel.status.overlay ?? {};
      return blacklistedEdges + expelledEdges >= kinds.length;
    });
    await audience.play(3);
    expect(audience.edges.filter(isOut)).toEqual([]);
  },
);
