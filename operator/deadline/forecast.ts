// What a distribution will take, worked out before it begins by the rule that the operator then follows.
import { OUTSIDE_NATS, PARTNERS } from "../../common/model/reachability.ts";
import { siteCount } from "../api/schedule.ts";
import type { Audience } from "../forecast/audience.ts";
import { angelBpsFor, angelYield, boundOf, transferMs, type Bound, type Workload } from "./bound.ts";
import type { FileUsage } from "./costs.ts";
import { USUAL_EFFICIENCY } from "./estimate.ts";
import type { Goal } from "./goal.ts";
import { ANGEL_START_MS, angelsFor, boundWith, targetMs } from "./need.ts";
import { afterOpenMs } from "./open-time.ts";
import { outlookOf, type Outlook } from "./outlook.ts";

/** The time in which edges open their links, and the first pieces reach them all. */
const FILL_MS = 1000;

/** Files, and edges that are all alike and have none of them. The goal has the edges' upload. */
export interface FileInputs extends Audience {
  readonly bytes: number;
  readonly sourceBps: number;
  readonly downloadBps?: number | undefined;
  readonly startMs: number;
}

export interface FileForecast {
  readonly outlook: Outlook;
  readonly angels: number;
  /** The time within the hours: as planned, and the theorem's bound without angels. */
  readonly ms: number;
  readonly unaided: Bound;
  readonly angelBytes: number;
  readonly usage: FileUsage;
}

export function forecastFiles(goal: Goal, inputs: FileInputs): FileForecast {
  const { min, max, uploadBps } = goal.angels;
  const { startMs, sourceBps, bytes, edges } = inputs;
  const stated = workloadsOf(inputs, goal.edgeUploadBps);
  const workloads = stated.map((one) => ({ ...one, swarmBps: one.swarmBps * USUAL_EFFICIENCY }));
  const most = (valueOf: (workload: Workload) => number): number => Math.max(...workloads.map(valueOf));
  const longest = (bounds: Bound[]): Bound => bounds.reduce((a, b) => (b.ms > a.ms ? b : a));
  const withAngels = (starting: number, startMs: number): Bound =>
    longest(workloads.map((one) => boundWith(one, uploadBps, { sending: 0, starting, startMs })));

  const isPaced = goal.deadlineMs !== undefined;
  const target = targetMs(goal, startMs, startMs) - FILL_MS;
  const neededAngels = most((one) => angelsFor(one, target, uploadBps, { sending: 0, startMs: ANGEL_START_MS }));
  const angels = Math.min(max, Math.max(min, neededAngels));
  const soonestMs = withAngels(angels, ANGEL_START_MS).ms;
  const sendingMs = isPaced ? Math.max(soonestMs, Math.min(target, withAngels(0, 0).ms)) : soonestMs;
  const ms = sendingMs + FILL_MS;
  const earliest = withAngels(isPaced ? max : min, ANGEL_START_MS);
  const outlook = outlookOf(goal, {
    workload: workloads[0] as Workload,
    isSizeKnown: true,
    isOriginSlower: false,
    strandedEdges: 0,
    nowMs: startMs,
    isComplete: false,
    expectedMs: ms,
    earliest: { ...earliest, ms: earliest.ms + FILL_MS },
    neededAngels,
    stuckAngels: 0,
    areAngelsIdle: false,
  });

  const copies = siteCount(inputs.sites) || edges;
  const angelBytes = angels > 0 ? (most((one) => angelBpsFor(one, sendingMs)) * sendingMs) / 8000 : 0;
  // The source uses all of its upload, even where edges could do more. What it sends to angels stays in the cloud.
  const sourceBytes = Math.min(copies * bytes, (sourceBps * sendingMs) / 8000);
  const shareBytes = bytesOfSource(sourceBytes, goal.edgeUploadBps * edges, sourceBps, edges * bytes, bytes);
  // The cloud sends at least what the edges cannot send one another in that time, as where NATs keep them apart.
  const leastBytes = Math.max(
    ...stated.map((one) => one.lackingBytes - ((one.swarmBps - sourceBps) * sendingMs) / 8000),
  );
  const egressBytes = Math.min(edges * bytes, Math.max(leastBytes, shareBytes + angelBytes * angelYield(copies)));
  const podMs = afterOpenMs(goal.hours, startMs, ms) - startMs + angels * ms;
  const unaided = longest(stated.map((one) => boundOf(one)));
  return { outlook, angels, ms, unaided, angelBytes, usage: { podMs, egressBytes, neededBytes: edges * bytes } };
}

/** Where upload is to spare, the source sends one copy, or its share of all by upload, whichever is more. */
function bytesOfSource(mostBytes: number, edgeBps: number, sourceBps: number, allBytes: number, bytes: number): number {
  return Math.min(mostBytes, Math.max(bytes, (allBytes * sourceBps) / (sourceBps + edgeBps)));
}

/**
 * The whole workload, and then the parts that NATs leave to only some of the edges. By Hall's theorem the transfer takes
 * as long as the slowest part. Each set of NATs makes one: the copies that only its edges and the cloud can send.
 */
function workloadsOf({ bytes, edges, sites, sourceBps, downloadBps }: FileInputs, uploadBps: number): Workload[] {
  const total = siteCount(sites);
  const part = (copies: number, senders: number): Workload => ({
    edges: total || edges,
    lackingBytes: copies * bytes,
    unsentBytes: bytes,
    slowestMs: transferMs(bytes, downloadBps ?? Infinity),
    sourceBps,
    swarmBps: sourceBps + senders * uploadBps,
  });
  const kinds = OUTSIDE_NATS.filter((nat) => sites?.[nat]);
  const sitesOf = (nats: typeof kinds): number => nats.reduce((sum, nat) => sum + (sites?.[nat] ?? 0), 0);
  const parts = Array.from({ length: 2 ** kinds.length - 1 }, (_, chosen) => {
    const sending = kinds.filter((_nat, index) => chosen & (1 << index));
    const dependent = kinds.filter((nat) =>
      kinds.every((one) => sending.includes(one) || !PARTNERS[nat].includes(one)),
    );
    const senders = (sitesOf(sending) * edges) / total;
    return part(senders - sitesOf(sending) + sitesOf(dependent), senders);
  });
  return [part(edges, edges), ...parts];
}
