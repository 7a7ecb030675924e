// AngelCast's experiments (Sweha, section 4.5): 26 clients, 10 trees, a source of two streams and angels of 1.5.
import { framed } from "../../common/model/block-size.ts";
import { USABLE_SHARE } from "../../common/model/slots.ts";
import { example, simulate } from "./simulations.ts";
import { printRows, under } from "./targets.ts";

const [BITRATE_BPS, CLIENTS, SOURCE, ANGEL] = [950e3, 26, 2, 1.5];
/** An angel's children, at a tenth of the stream each. */
const K = 15;

/** What is left of an upload for payload, after framing and headroom. */
const USABLE = (USABLE_SHARE * BITRATE_BPS) / framed(BITRATE_BPS).bitrateBps;

const sweep = [0.6, 0.7, 0.8, 0.9, 1].map(async (share) => {
  // With pods that cost nothing, the store is left no shortfall, and angels carry all of it.
  const channel = { edge: { upload: share * BITRATE_BPS }, cost: { podPerHour: 0 } };
  const edges = [{ count: CLIENTS, joinOver: "20s" }];
  const { timeline, totals } = await simulate(
    example("angelcast", { channel, edges, duration: "240s", measureFrom: "180s" }),
  );
  const deficit = Math.max(0, CLIENTS * (1 - share) - SOURCE);
  const sentBps = timeline.slice(180).reduce((sum, { cloudBps }) => sum + cloudBps.angel + cloudBps.store, 0) / 60;
  return [
    [`at ${share}: angels rented`, ANGEL * timeline.at(-1).angels],
    ["  of which sent to clients", sentBps / BITRATE_BPS],
    ["  theorem 4", (K / (K - 1)) * deficit],
    ["  the same, for the usable upload", (K / (K - 1)) * Math.max(0, CLIENTS - USABLE * (CLIENTS * share + SOURCE))],
    ["  whole-stream servers", (ANGEL / (ANGEL - 1)) * deficit],
    ["  blocks lost, %", 100 - totals.continuity, under(0.1)],
  ];
});
console.log("\nSimulated: AngelCast's sweep of the clients' upload; capacities in streams");
printRows((await Promise.all(sweep)).flat());

const churn = [50, 100, 150, 200, 250].flatMap((stay) =>
  [undefined, "10s"].map(async (away) => {
    const edges = [{ count: CLIENTS, joinOver: "20s", stay: `${stay}s`, away }];
    const runs = await Promise.all([1, 2, 3].map((seed) => simulate(example("angelcast", { edges, seed }))));
    const lost = Math.max(...runs.map(({ totals }) => 100 - totals.continuity));
    return [`staying ${stay} s${away ? ", coming back" : ""}`, lost, under(0.1)];
  }),
);
console.log("\nSimulated: AngelCast's churn; blocks lost in the worst of three seeds, %");
printRows(await Promise.all(churn));
