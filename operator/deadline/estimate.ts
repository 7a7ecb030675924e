// Turns the registrar's reports into the workload that the bound takes, with the upload as it is measured.
import { EdgeProgress_State, type TransferReport } from "../../proto/generated/halocast/v1/transfer.ts";
import { angelYield, floorOf, transferMs, type Workload } from "./bound.ts";
import type { Goal } from "./goal.ts";
import { afterOpenMs } from "./open-time.ts";

/** The share of its stated upload that a swarm is taken to deliver until that has been measured. */
export const USUAL_EFFICIENCY = 0.98;
/** A swarm fills in its first seconds and drains in its last, so neither says what it can do. */
const SETTLE_MS = 6000;
/** A measurement is a mean over a tenth of the time that is left, within these limits. */
const WINDOW_MS = { share: 0.1, least: 3000, most: 120e3 };
/** Above this share of the rate that the source or a download allows, idle upload is no sign of weak upload. */
const NEAR_FLOOR = 0.9;
/**
 * A link that carries less than is declared holds about these bytes in its queue, and the transfer ends only when they
 * have come out. That is allowed for in part once edges deliver less than the first share, and in full below the second.
 */
const QUEUE = { bytes: 750e3, fromShare: 0.85, fullShare: 0.65 };

export interface Observation {
  readonly report: TransferReport;
  /** The size that the origins have stated, if all of them have. */
  readonly expectedBytes?: number | undefined;
  readonly nowMs: number;
  /** The angels' pods that are asked for now. */
  readonly angels: number;
}

/** The source's reading of its origin. It gains a page at a time, so the rate is a mean since it was first seen to. */
interface OriginReading {
  readonly first: { readonly atMs: number; readonly bytes: number };
  readonly bytes: number;
  readonly bps: number;
}

/** What has been learned from earlier reports. */
export interface Measures {
  readonly atMs: number;
  /** Since when edges have been receiving without a break. */
  readonly flowingSinceMs?: number | undefined;
  /** What the source and the edges deliver, as a share of the upload that they state. */
  readonly efficiency: number;
  /** The upload that the edges' links carry, as a share of what they are allowed. */
  readonly linkShare: number;
  /** What the angels send, as a share of the rate that they are allowed. */
  readonly angelUse: number;
  /** An edge's mean upload, as last reported. */
  readonly edgeUploadBps?: number | undefined;
  readonly origin?: OriginReading | undefined;
}

export interface Estimate {
  /** The work of the edges that are receiving, or will be when the hours begin. */
  readonly workload: Workload;
  /** Whether the size is final. If not, the workload is the least that it can be. */
  readonly isSizeKnown: boolean;
  /** Whether the source is held back by its origin rather than by its upload. */
  readonly isOriginSlower: boolean;
  /** The edges that lack something and cannot take it: they are absent, blocked or unreachable. */
  readonly strandedEdges: number;
  /** How much later than the mean rate suggests the last edge should end, since it is behind or its pieces wait in queues. */
  readonly lagMs: number;
  readonly measures: Measures;
}

export function estimate(goal: Goal, seen: Observation, before?: Measures): Estimate {
  const { report, expectedBytes, nowMs } = seen;
  const isSizeKnown = report.isManifestWhole || expectedBytes !== undefined;
  const bytes = report.isManifestWhole ? report.totalBytes : Math.max(report.totalBytes, expectedBytes ?? 0);
  const last = before ?? { atMs: nowMs, efficiency: USUAL_EFFICIENCY, linkShare: 1, angelUse: 1 };
  const isOpen = afterOpenMs(goal.hours, nowMs, 0) === nowMs;
  const stated = isOpen
    ? receivingWorkload(report, bytes)
    : pausedWorkload(report, bytes, last.edgeUploadBps ?? goal.edgeUploadBps);

  const originMs = report.isManifestWhole
    ? 0
    : transferMs(bytes - report.sourceHeldBytes, last.origin?.bps ?? Infinity);
  const isOriginSlower = originMs > transferMs(stated.unsentBytes, stated.sourceBps);
  const limited = isOriginSlower ? { ...stated, sourceBps: (8000 * stated.unsentBytes) / originMs } : stated;
  const measures = measured(last, seen, limited);
  return {
    workload: { ...limited, swarmBps: limited.swarmBps * measures.efficiency },
    isSizeKnown,
    isOriginSlower,
    strandedEdges: Math.max(0, report.edges - report.completeEdges - stated.edges),
    lagMs: lagMs(report) + queueMs(report, measures),
    measures,
  };
}

function receivingWorkload(report: TransferReport, bytes: number): Workload {
  const { totalBytes, slowest } = report;
  const unreachable = report.missing.filter(({ state }) => state === EdgeProgress_State.UNREACHABLE);
  const edges = report.receivingEdges - unreachable.length;
  const unreachableBytes = unreachable.reduce((sum, { heldBytes }) => sum + totalBytes - heldBytes, 0);
  const lackingBytes = report.lackingBytes - unreachableBytes + edges * (bytes - totalBytes);
  // Until edges have rates, the registrar cannot tell which are the slowest.
  const firstMs = report.receivedBps > 0 ? 0 : transferMs(lackingBytes / edges, report.leastDownloadBps || Infinity);
  const meanBps = report.receivedBps / edges;
  const edgeMs = slowest.map(({ heldBytes, downloadBps, receivedBps }) => {
    // An edge that is far behind the others and far slower is limited by its link, whatever it states.
    const isHeldBack = receivedBps > 0 && receivedBps < meanBps / 2 && bytes - heldBytes > (1.1 * lackingBytes) / edges;
    return transferMs(bytes - heldBytes, isHeldBack ? receivedBps : downloadBps || Infinity);
  });
  return {
    edges,
    lackingBytes,
    unsentBytes: unsentBytes(report, bytes, lackingBytes / edges),
    slowestMs: Math.max(firstMs, ...edgeMs),
    sourceBps: report.sourceUploadBps,
    swarmBps: report.sourceUploadBps + report.edgeUploadBps,
  };
}

/** Outside the hours the report has no figures for receiving edges, so every joined edge is taken to be average. */
function pausedWorkload(report: TransferReport, bytes: number, edgeUploadBps: number): Workload {
  const edges = Math.max(0, report.joinedEdges - report.completeEdges);
  const lacking = report.edges - report.completeEdges;
  const meanBytes = lacking > 0 ? Math.max(0, report.edges * bytes - report.heldBytes) / lacking : 0;
  return {
    edges,
    lackingBytes: edges * meanBytes,
    unsentBytes: unsentBytes(report, bytes, meanBytes),
    slowestMs: transferMs(meanBytes, report.leastDownloadBps || Infinity),
    sourceBps: report.sourceUploadBps,
    swarmBps: report.sourceUploadBps + report.joinedEdges * edgeUploadBps,
  };
}

function lagMs({ slowest, totalBytes, lackingBytes, receivingEdges, receivedBps }: TransferReport): number {
  if (receivedBps === 0) return 0;
  const mostBytes = Math.max(0, ...slowest.map(({ heldBytes }) => totalBytes - heldBytes));
  return transferMs(mostBytes * receivingEdges - lackingBytes, receivedBps);
}

function queueMs({ edgeAllowedBps, joinedEdges }: TransferReport, { linkShare, efficiency }: Measures): number {
  const share = linkShare * efficiency;
  const weight = Math.min(1, (QUEUE.fromShare - share) / (QUEUE.fromShare - QUEUE.fullShare));
  return edgeAllowedBps ? transferMs(weight * QUEUE.bytes, (share * edgeAllowedBps) / joinedEdges) : 0;
}

function unsentBytes({ completeEdges }: TransferReport, bytes: number, meanLackingBytes: number): number {
  return completeEdges > 0 ? 0 : Math.min(bytes, meanLackingBytes || 0);
}

function measured(last: Measures, { report, nowMs }: Observation, stated: Workload): Measures {
  const { receivingEdges, receivedBps, angelSentBps, angelUploadBps, sourceHeldBytes } = report;
  const flowingSinceMs = receivingEdges > 0 && report.heldBytes > 0 ? (last.flowingSinceMs ?? nowMs) : undefined;
  const elapsedMs = nowMs - last.atMs;
  const leftMs = transferMs(stated.lackingBytes, receivedBps);
  const windowMs = Math.min(
    Math.max(WINDOW_MS.least, Math.min(WINDOW_MS.most, WINDOW_MS.share * leftMs)),
    Math.max(WINDOW_MS.least, nowMs - (flowingSinceMs ?? nowMs)),
  );
  const towards = (mean: number, sample: number): number => sample + (mean - sample) * Math.exp(-elapsedMs / windowMs);

  const next = {
    ...last,
    atMs: nowMs,
    flowingSinceMs,
    origin: originReading(last.origin, sourceHeldBytes, nowMs),
    ...(receivingEdges > 0 && { edgeUploadBps: report.edgeUploadBps / report.joinedEdges }),
  };
  const isSettled = flowingSinceMs !== undefined && nowMs - flowingSinceMs >= SETTLE_MS && report.ageMs >= SETTLE_MS;
  // Edges that have nearly all that the source has read are about to end, or are waiting for the origin.
  const isDraining = transferMs(report.lackingBytes, stated.swarmBps + angelUploadBps) < SETTLE_MS / 2;
  if (!isSettled || isDraining || stated.swarmBps <= 0) return next;

  const delivered = Math.max(0, receivedBps - angelSentBps * angelYield(receivingEdges)) / stated.swarmBps;
  const isUploadSpare = floorOf(stated).ms > NEAR_FLOOR * leftMs;
  const sample = Math.min(1, isUploadSpare ? Math.max(delivered, last.efficiency) : delivered);
  const angelUse = angelUploadBps > 0 && !isUploadSpare ? Math.min(1, angelSentBps / angelUploadBps) : 1;
  const linkShare = towards(last.linkShare, report.edgeAllowedBps ? report.edgeUploadBps / report.edgeAllowedBps : 1);
  return {
    ...next,
    linkShare,
    efficiency: towards(last.efficiency, sample),
    angelUse: towards(last.angelUse, angelUse),
  };
}

function originReading(last: OriginReading | undefined, bytes: number, atMs: number): OriginReading | undefined {
  if (bytes === (last?.bytes ?? 0)) return last;
  if (!last || bytes < last.bytes) return { first: { atMs, bytes }, bytes, bps: Infinity };
  const { first } = last;
  const spanMs = atMs - first.atMs;
  return { first, bytes, bps: spanMs < SETTLE_MS / 2 ? Infinity : (8000 * (bytes - first.bytes)) / spanMs };
}
