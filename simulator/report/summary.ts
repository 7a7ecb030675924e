import { counted, money, percent } from "../../common/base/wording.ts";
import { WELL_SERVED } from "../measure/edge-measures.ts";
import { LONG_LIVED_SECONDS, type Outcome, type Totals } from "../measure/outcome.ts";

/** The totals in words, for the terminal and for the page. */
export function summary({ totals, target, timeline }: Outcome): [string, string][] {
  const { continuity, worstContinuity, offload, cloudBytes, floorBytes, delayMs, underASecond = 0, cost } = totals;
  const { edges = 0, watchingEdges = 0, angels = 0, helpers = 0 } = timeline.at(-1) ?? {};
  const mostPods = timeline.reduce((most, point) => Math.max(most, point.angels + point.helpers), 0);
  const worst =
    worstContinuity === undefined
      ? ""
      : `; the worst edge that stayed ${LONG_LIVED_SECONDS} s had ${percent(worstContinuity)}`;
  const rows: [string, string | false][] = [
    [
      "Availability",
      totals.availability !== undefined && `Edges had a stream for ${percent(totals.availability)} of their time`,
    ],
    [
      "Continuity",
      continuity === undefined
        ? "No block was due"
        : `${percent(continuity)}, against ${target.continuity}% within ${target.latency}${worst}`,
    ],
    ["Edges", service(totals)],
    ["Groups", totals.groups.length > 1 && groups(totals)],
    [
      "Delay",
      delayMs.median !== undefined &&
        `${delayMs.median} ms for half of the blocks, ${delayMs.p99} ms for 99%; ${percent(underASecond)} came in under a second`,
    ],
    [
      "Cloud",
      offload !== undefined &&
        `${gigabytes(cloudBytes)}, ${(cloudBytes / floorBytes).toFixed(2)} times the floor; ${offload.toFixed(1)}% of the bytes came from peers`,
    ],
    ["Across zones", crossings(totals)],
    ["Control", control(totals)],
    [
      "At the end",
      `${counted(edges, "edge")}${watchingEdges < edges ? ` (${watchingEdges} watching)` : ""}, ${counted(angels, "angel")} and ${counted(helpers, "helper")}; the most rented at once was ${mostPods}`,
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

function service({ wellServed, leastLatencyMs, fromEdges = 0 }: Totals): string | false {
  const least = leastLatencyMs === undefined ? "" : `, and ${WELL_SERVED}% had as many within ${leastLatencyMs} ms`;
  return (
    wellServed !== undefined &&
    `${percent(wellServed)} had ${WELL_SERVED}% of their blocks on time${least}; edges supplied ${percent(fromEdges)} of the playback rate`
  );
}

function groups(totals: Totals): string {
  const lines = totals.groups.map(({ name, edges, continuity, wellServed = 0 }) =>
    continuity === undefined
      ? `${name}: no block was due`
      : `${name}: continuity ${percent(continuity)}, and ${percent(wellServed)} of ${counted(edges, "edge")} at ${WELL_SERVED}%`,
  );
  return lines.join("; ");
}

function crossings({ crossZoneBytes: { betweenEdges, fromCloud, total, floor } }: Totals): string | false {
  return (
    floor > 0 &&
    `${gigabytes(total)}, ${(total / floor).toFixed(2)} times one copy a zone: ${gigabytes(betweenEdges)} between edges, ${gigabytes(fromCloud)} from the cloud`
  );
}

function control({ control: { overhead }, registrar, parentSwitches }: Totals): string | false {
  const [heard, told, placements] = [registrar.heard, registrar.told, registrar.placements].map(Math.round);
  return (
    overhead !== undefined &&
    `${overhead.toFixed(2)}% on top of the payload, with ${counted(parentSwitches, "change")} of parent. Each second the registrar heard ${heard} messages and sent ${told}, of which ${placements} placed a peer`
  );
}

function gigabytes(bytes: number): string {
  return `${(bytes / 1e9).toPrecision(3)} GB`;
}
