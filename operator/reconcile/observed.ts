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
