import { counted } from "../../common/base/wording.ts";
import type { DistributionStatus } from "../../operator/api/distribution-status.ts";
import { sections } from "./sections.ts";
import { attention, eventLines, unseenLine, verdict, type ChannelSummary } from "./status-page.ts";
import { costLines, missingLines, progressLines, slowestLines } from "./transfer-lines.ts";

/** What `halocast status` shows of a distribution. Its status is absent until the operator has seen it. */
export interface DistributionSummary extends Pick<ChannelSummary, "namespace" | "name" | "generation" | "events"> {
  readonly deadline: string | undefined;
  readonly status: DistributionStatus | undefined;
}

/** Lays out one distribution for `halocast status`. */
export function distributionPage(distribution: DistributionSummary, nowMs: number): string {
  const { namespace, name, deadline, status, events } = distribution;
  if (!status) return unseenLine(distribution);
  const schedule = status.conditions.find(({ type }) => type === "OnSchedule");
  return sections(`${namespace}/${name} (files)  ${verdict(status, nowMs)}`, {
    Attention: attention(distribution, status, nowMs),
    Version: status.version ? [`${status.version}, for the pool ${status.pool}`] : [],
    Progress: progressLines(status, nowMs),
    Deadline: deadline ? [deadline, ...(schedule && schedule.status !== "False" ? [schedule.message] : [])] : [],
    Slowest: slowestLines(status),
    Missing: missingLines(status),
    Angels: [counted(status.angels, "angel"), ...(status.lastDecision ? [status.lastDecision.message] : [])],
    Cost: costLines(status),
    Events: eventLines(events, nowMs),
  });
}
