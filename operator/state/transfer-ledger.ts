import { round, timestamp } from "../../common/base/wording.ts";
import type { TransferReport } from "../../proto/generated/halocast/v1/transfer.ts";
import type { TransferLedger } from "../api/distribution-status.ts";
import type { DistributionSpec } from "../api/distribution.ts";
import { HOUR_MS } from "../scaling/costs.ts";
import { paidPods, type ObservedTransfer } from "./observed.ts";

type Counted = TransferLedger["counted"];

/** How much later a registrar may seem to have started than it did, because its report is a few seconds old. */
const REPORT_LAG_MS = 5000;
const NOTHING_COUNTED: Counted = { startedAtMs: 0, cloudBytes: 0, angelBytes: 0 };

/** A distribution's ledger, and the time up to which it counts the pods. */
export interface RunningTransferLedger {
  readonly ledger: TransferLedger;
  readonly atMs: number;
}

export function openTransferLedger(nowMs: number): TransferLedger {
  return { since: timestamp(nowMs), podHours: 0, egressGB: 0, angelGB: 0, total: 0, counted: NOTHING_COUNTED };
}

/** Adds what has been used since the last entry. A registrar counts from its start, so a new operator misses nothing. */
export function addTransferUsage(
  { ledger, atMs }: RunningTransferLedger,
  observed: ObservedTransfer,
  prices: DistributionSpec["cost"],
): RunningTransferLedger {
  const { report, nowMs } = observed;
  const { before, counted } = countsOf(ledger.counted, report?.transfer, nowMs);
  const podHours = (paidPods(observed) * Math.max(0, nowMs - atMs)) / HOUR_MS;
  const egressGB = (counted.cloudBytes - before.cloudBytes) / 1e9;
  const updated = {
    since: ledger.since,
    podHours: ledger.podHours + podHours,
    egressGB: ledger.egressGB + egressGB,
    angelGB: ledger.angelGB + (counted.angelBytes - before.angelBytes) / 1e9,
    total: ledger.total + podHours * prices.podPerHour + egressGB * prices.egressPerGB,
    counted,
  };
  return { ledger: updated, atMs: nowMs };
}

/** The registrar's counts as they were and as they are. What the source sends to angels stays in the cloud, and is free. */
function countsOf(
  last: Counted,
  report: TransferReport | undefined,
  nowMs: number,
): Record<"before" | "counted", Counted> {
  if (!report) return { before: last, counted: last };
  const startedAtMs = Math.round(nowMs - report.ageMs);
  const before = startedAtMs > last.startedAtMs + REPORT_LAG_MS ? { ...NOTHING_COUNTED, startedAtMs } : last;
  const { sourceSentBytes, angelSentBytes, angelReceivedBytes } = report;
  const counted = {
    startedAtMs: before.startedAtMs,
    cloudBytes: Math.max(before.cloudBytes, sourceSentBytes + angelSentBytes - angelReceivedBytes),
    angelBytes: Math.max(before.angelBytes, angelSentBytes),
  };
  return { before, counted };
}

export function roundedTransferLedger(ledger: TransferLedger): TransferLedger {
  const { podHours, egressGB, angelGB, total } = ledger;
  const figures = { podHours: round(podHours, 4), egressGB: round(egressGB, 4), angelGB: round(angelGB, 4) };
  return { ...ledger, ...figures, total: round(total, 4) };
}
