// Reads the duties of a channel's source pods from their reports.
import { SourceState_Duty as Duty, type Report } from "../../proto/generated/halocast/v1/report.ts";
import type { Observation, Observed, ObservedPod, PolledSource } from "./observed.ts";

/** Whether a report is an active source's. A source of protocol version 1 or 2 states no duty, and is always active. */
export function isActive(report: Report | undefined): boolean {
  return report !== undefined && (report.source?.duty ?? Duty.ACTIVE) === Duty.ACTIVE;
}

export function isStandby(report: Report | undefined): boolean {
  return report?.source?.duty === Duty.STANDBY;
}

/** The active source. Of two, it is the one with the higher epoch, which peers follow. */
export function activeSource<Source extends PolledSource>(sources: readonly Source[] = []): Source | undefined {
  const epochOf = ({ report }: Source): number => report?.epoch ?? 0;
  return sources.filter(({ report }) => isActive(report)).sort((a, b) => epochOf(b) - epochOf(a))[0];
}

/** The source pods that may still run, terminating ones included: one of those may be the active source. */
export function sourcePods({ pods }: Observation): ObservedPod[] {
  return pods.filter(({ role, finished }) => role === "source" && !finished);
}

export function sourceAddresses(observation: Observation): string[] {
  return [...new Set(sourcePods(observation).flatMap(({ address }) => address ?? []))].sort();
}

export function polledOf({ sources }: Observed, { name }: ObservedPod): PolledSource | undefined {
  return sources?.find((source) => source.name === name);
}

/** Why a source that is not the active one could not take over now, as a clause. It is absent if it could. */
export function obstacleOf(pod: ObservedPod, observed: Observed): string | undefined {
  const { report, problem } = polledOf(observed, pod) ?? {};
  if (!report) return pod.problem ?? (problem && pod.ready ? "it does not answer the operator" : "it is starting");
  if (isActive(report)) return report.source ? "it is active too, in an older term" : "its image has no standby mode";
  if (!isStandby(report)) return "it is starting";
  return report.source?.awaitsEncoder ? undefined : report.source?.obstacle || undefined;
}
