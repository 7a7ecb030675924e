import type { Report } from "../../proto/generated/halocast/v1/report.ts";
import type { Role } from "../../sidecar/overlay/role.ts";

export interface ObservedPod {
  readonly name: string;
  readonly role: Role;
  readonly ready: boolean;
  readonly terminating: boolean;
  /** Why it is not ready, when that is more than starting up. */
  readonly problem: string | undefined;
}

/** What a runtime sees of a channel. */
export interface Observed {
  readonly pods: readonly ObservedPod[];
  /** Absent when the registrar did not answer. */
  readonly report: Report | undefined;
  readonly nowMs: number;
}

export function readyPods({ pods }: Observed, role: Role): ObservedPod[] {
  return pods.filter((pod) => pod.role === role && pod.ready && !pod.terminating);
}

/** Edges that are ready for viewers but are not in the swarm, and so report nothing of what they miss. */
export function strayEdges(observed: Observed): number {
  return observed.report ? Math.max(0, readyPods(observed, "edge").length - observed.report.edges) : 0;
}
