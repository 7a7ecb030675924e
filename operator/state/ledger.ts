import { round, timestamp } from "../../common/base/wording.ts";
import type { Report } from "../../proto/generated/halocast/v1/report.ts";
import type { Ledger } from "../api/status.ts";
import { costsOf, HOUR_MS, totalOf, eachCost, roundedCosts } from "../scaling/costs.ts";
import type { Prices } from "../scaling/limits.ts";
import { paidPods, type Observed } from "./observed.ts";

type Counted = Ledger["counted"];

/** The age up to which a lower epoch is a new one, from a source that started afresh on a node with a slow clock. */
const NEW_EPOCH_MS = 15_000;
const NOTHING_COUNTED: Counted = { epoch: 0, cloudBytes: 0, neededBytes: 0, storeBlocks: 0, bucketWrites: 0 };

/** A channel's ledger, and the time up to which it counts the pods. */
export interface RunningLedger {
  readonly ledger: Ledger;
  readonly atMs: number;
}

export function openLedger(nowMs: number): RunningLedger {
  const counts = { podHours: 0, egressGB: 0, requests: 0, bucketWrites: 0 };
  const costs = eachCost(() => 0);
  return { ledger: { since: timestamp(nowMs), ...counts, total: 0, costs, counted: NOTHING_COUNTED }, atMs: nowMs };
}

/**
 * Adds what has been used since the last entry, at today's prices. The registrar counts from the start of its epoch,
 * so traffic is neither lost nor counted twice when the operator restarts.
 */
export function addUsage({ ledger, atMs }: RunningLedger, observed: Observed, prices: Prices): RunningLedger {
  const { report, nowMs } = observed;
  const { before, counted } = countsOf(ledger.counted, report);
  const { cloudBytes, neededBytes, storeBlocks, bucketWrites, portalBytes = 0, cdnBytes = 0 } = counted;
  const hours = Math.max(0, nowMs - atMs) / HOUR_MS;
  const pods = paidPods(observed);
  const usage = {
    hours: pods > 0 ? hours : 0,
    podHours: pods * hours,
    cloudBytes: cloudBytes - before.cloudBytes,
    neededBytes: neededBytes - before.neededBytes,
    storeBlocks: storeBlocks - before.storeBlocks,
    bucketWrites: bucketWrites - before.bucketWrites,
    portalBytes: portalBytes - (before.portalBytes ?? 0),
    cdnBytes: cdnBytes - (before.cdnBytes ?? 0),
  };
  const more = costsOf(usage, prices);
  const costs = eachCost((part) => (ledger.costs[part] ?? 0) + (more[part] ?? 0));
  const portalGB = (ledger.portalGB ?? 0) + usage.portalBytes / 1e9;
  const cdnGB = (ledger.cdnGB ?? 0) + usage.cdnBytes / 1e9;
  const updated = {
    since: ledger.since,
    podHours: ledger.podHours + usage.podHours,
    egressGB: ledger.egressGB + (usage.cloudBytes + usage.portalBytes) / 1e9,
    ...(portalGB > 0 && { portalGB }),
    ...(cdnGB > 0 && { cdnGB }),
    requests: ledger.requests + usage.storeBlocks,
    bucketWrites: ledger.bucketWrites + usage.bucketWrites,
    total: totalOf(costs),
    costs,
    counted,
  };
  return { ledger: updated, atMs: nowMs };
}

/**
 * The registrar's counts as they were and as they are. They never fall within an epoch, although a restarted registrar
 * resumes from a checkpoint that is a little behind. An older epoch is a source that has yet to step down.
 */
function countsOf(last: Counted, report: Report | undefined): { before: Counted; counted: Counted } {
  if (!report?.totals || (report.epoch < last.epoch && report.ageMs > NEW_EPOCH_MS))
    return { before: last, counted: last };
  const { epoch, totals } = report;
  const before = epoch === last.epoch ? last : NOTHING_COUNTED;
  const most = (count: Exclude<keyof Counted, "epoch">): number => Math.max(before[count] ?? 0, totals[count] ?? 0);
  const [cloudBytes, neededBytes] = [most("cloudBytes"), most("neededBytes")];
  const [portalBytes, cdnBytes] = [most("portalBytes"), most("cdnBytes")];
  const counted = {
    epoch,
    cloudBytes,
    neededBytes,
    storeBlocks: most("storeBlocks"),
    bucketWrites: most("bucketWrites"),
    ...(portalBytes > 0 && { portalBytes }),
    ...(cdnBytes > 0 && { cdnBytes }),
  };
  return { before, counted };
}

/** Rounds a ledger for the status. */
export function rounded(ledger: Ledger): Ledger {
  const { podHours, egressGB, portalGB, cdnGB, total, costs } = ledger;
  return {
    ...ledger,
    podHours: round(podHours, 4),
    egressGB: round(egressGB, 4),
    ...(portalGB !== undefined && { portalGB: round(portalGB, 4) }),
    ...(cdnGB !== undefined && { cdnGB: round(cdnGB, 4) }),
    total: round(total, 4),
    costs: roundedCosts(costs),
  };
}
