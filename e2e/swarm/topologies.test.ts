import { expect, test } from "vitest";
import { isDistributed, TOPOLOGY_NAMES } from "../../topologies/index.ts";
import { Audience } from "../support/audience.ts";
import { untilSupplied } from "../support/fixtures.ts";
import { sum } from "../support/metrics.ts";
import { need } from "../support/tools.ts";
import { BOOTSTRAP_SECONDS, EDGES, IS_FULL } from "../support/matrix.ts";

const RINGS = IS_FULL ? [TOPOLOGY_NAMES, TOPOLOGY_NAMES.toReversed()] : [TOPOLOGY_NAMES];

test.for(RINGS.map((ring) => [ring.join(", "), ring]))(
  "viewers lose no byte as a live channel goes round %s, and loses its busiest third in each",
  { timeout: 480_000 },
  async ([, ring], context) => {
    need(context, "ffmpeg");
    const audience = await Audience.start(ring[0], EDGES);
    for (const topology of [...ring.slice(1), ring[0]]) {
      context.onTestFailed(() => topology === audience.topology && console.error(`It failed in a ${topology}.`));
      await audience.switchTo(topology);
      if (isDistributed(topology)) await audience.play(BOOTSTRAP_SECONDS);

      const grown = await untilSupplied(audience.edges, "edge", IS_FULL ? 0.75 : 0.5, () => audience.play(3));
      expect(sum(grown("halocast_notes_total", { outcome: "received" })) > 0).toBe(isDistributed(topology));

      await audience.kill(await audience.busiest(EDGES / 3));
      await audience.play(2);
    }
  },
);
