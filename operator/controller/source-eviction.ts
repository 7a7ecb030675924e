// Decides when a node drain may evict a source.
import type { ChannelSpec } from "../api/schema.ts";
import { listensFor } from "../specs/source-input.ts";
import { livingPods, type Observed, type ObservedPod } from "../state/observed.ts";
import { isActive, isStandby, obstacleOf, polledOf } from "../state/sources.ts";

/**
 * How the sources are protected. `Guard` lets no drain evict the active source. `Handover` lets it once another source
 * is ready, which the operator starts when it sees the cordon.
 */
export type Protection = "None" | "Guard" | "Handover";

/** The most source pods, which bounds a Deployment whose pods tolerate cordoned nodes. */
const MAX_SOURCE_PODS = 4;

/** `isBusy` says that the channel has had input lately. */
export function protectionOf({ source, suspend }: ChannelSpec, observed: Observed, isBusy: boolean): Protection {
  if (source.eviction === "Always" || !isBusy) return "None";
  const { report } = observed;
  const hasFedStandby = livingPods(observed, "source").some((pod) => {
    const own = polledOf(observed, pod)?.report;
    return isStandby(own) && own?.input?.live === true;
  });
  const breaksEncoder = listensFor(report?.input?.onBackup ? source.backup?.url : source.url) && !hasFedStandby;
  // A source of protocol version 1 or 2 cannot hand over.
  if (breaksEncoder || (report && !report.source)) return "Guard";
  // A budget would block a drain for ever where no successor is started for it. The grace period must do there.
  return observed.seesCordons && !suspend && !observed.image?.keepsWorkloads ? "Handover" : "None";
}

/**
 * Whether the budget leaves a pod out, so that a drain may evict it and may not count on it. That is any standby under
 * the guard, and otherwise one that is ready and yet could not take over now.
 */
export function isExpendable(pod: ObservedPod, observed: Observed, protection: Protection): boolean {
  const { report, problem } = polledOf(observed, pod) ?? {};
  if (protection === "None" || (isActive(report) && report === observed.report)) return false;
  if (!observed.report || (!report && !problem)) return pod.marks?.isExpendable ?? false;
  if (protection === "Guard") return true;
  return pod.ready && (obstacleOf(pod, observed) !== undefined || report?.source?.awaitsEncoder === true);
}

/**
 * How many source pods to run. While some are on cordoned nodes, one more must be elsewhere. A standby that could not
 * take over is not that one, so one further pod is tried in its stead.
 */
export function sourceCount({ source }: ChannelSpec, observed: Observed, protection: Protection): number {
  const pods = livingPods(observed, "source");
  const cordoned = pods.filter(({ isOnCordonedNode }) => isOnCordonedNode).length;
  if (protection !== "Handover" || cordoned === 0) return source.replicas;
  const hasUnable = pods.some((pod) => !pod.isOnCordonedNode && isExpendable(pod, observed, protection));
  return Math.max(source.replicas, Math.min(MAX_SOURCE_PODS, 1 + cordoned + Number(hasUnable)));
}
