import { counted, money, percent } from "../../operator/reconcile/wording.ts";
import { LONG_LIVED_SECONDS, type Outcome } from "../measure/outcome.ts";

/** The totals in words, for the terminal and for the page. */
export function summary({ totals, target, timeline }: Outcome): [string, string][] {
  const { continuity, worstContinuity, offload, cloudBytes, floorBytes, delayMs, underASecond = 0, cost } = totals;
  const { edges = 0, angels = 0, helpers = 0 } = timeline.at(-1) ?? {};
  const mostPods = timeline.reduce((most, point) => Math.max(most, point.angels + point.helpers), 0);
  const worst =
    worstContinuity === undefined
      ? ""
      : `; the worst edge that stayed ${LONG_LIVED_SECONDS} s had ${percent(worstContinuity)}`;
  const rows: [string, string | false][] = [
    [
      "Continuity",
      continuity === undefined
        ? "No block was due"
        : `${percent(continuity)}, against ${target.continuity}% within ${target.latency}${worst}`,
    ],
    [
      "Delay",
      delayMs.median !== undefined &&
        `${delayMs.median} ms for half of the blocks, ${delayMs.p99} ms for 99%; ${percent(underASecond)} came in under a second`,
    ],
    [
      "Cloud",
      offload !== undefined &&
        `${(cloudBytes / 1e9).toPrecision(3)} GB, ${(cloudBytes / floorBytes).toFixed(2)} times the floor; ${offload.toFixed(1)}% of the bytes came from peers`,
    ],
    [
      "At the end",
      `${counted(edges, "edge")}, ${counted(angels, "angel")} and ${counted(helpers, "helper")}; the most rented at once was ${mostPods}`,
    ],
    [
      "Cost",
      `${money(cost.total)}: pods ${money(cost.pods)}, egress ${money(cost.egress)}, requests ${money(cost.requests)}. That is ${money(cost.perHour)} an hour`,
    ],
    ["Compare", `${money(cost.floor)} at the floor; ${money(cost.withoutPeers)} if every edge pulled from the cloud`],
  ];
  return rows.filter((row): row is [string, string] => row[1] !== false);
}

export function heading({ name, seed, totals, timeline }: Outcome): string {
  const span =
    totals.seconds < timeline.length ? `the last ${totals.seconds} of ${timeline.length} s` : `${totals.seconds} s`;
  return `${name}: simulated, ${span}, seed ${seed}`;
}
