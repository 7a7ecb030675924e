import { OUTSIDE_NATS } from "../../common/model/reachability.ts";
import type { PodRole } from "../../common/model/role.ts";
import type { DistributionReport } from "../../proto/generated/halocast/v1/distribution.ts";
import type { PoolReport } from "../../proto/generated/halocast/v1/pool.ts";
import { type Report, Nodes } from "../../proto/generated/halocast/v1/report.ts";
import type { RosterStatus } from "../api/roster-status.ts";

export interface ObservedPod {
  readonly name: string;
  readonly role: PodRole;
  /** The pod's node. Absent until the pod is scheduled. */
  readonly node: string | undefined;
  readonly revision: string | undefined;
  readonly ready: boolean;
  /** For a portal: when it last became ready. */
  readonly readyAtMs?: number | undefined;
  readonly terminating: boolean;
  /** Whether the pod was evicted or has exited for good, and will never run again. */
  readonly finished: boolean;
  /** Whether Kubernetes has lost touch with the pod's node. */
  readonly isOnLostNode?: boolean;
  /** Whether this is a user's pod, with an edge as its sidecar. */
  readonly injected: boolean;
  /** Why the pod is not ready, when that is more than starting up. */
  readonly problem: string | undefined;
  /** For a source or a registrar that has an IP address: the host:port of its gRPC server. */
  readonly address?: string | undefined;
  /** For a source: what the operator has written on the pod. */
  readonly marks?: SourceMarks | undefined;
  /** For a source: whether its node is cordoned, as it is before a drain. */
  readonly isOnCordonedNode?: boolean;
}

/** The labels and annotations by which the operator routes to a source pod and protects it. */
export interface SourceMarks {
  /** Whether the Services lead to the pod. A pod of the first release has no such label. */
  readonly isServing: boolean | undefined;
  /** The number of the Service NAME-ingest-N that leads to the pod. */
  readonly ingestSlot: number | undefined;
  /** Whether the pod is left out of the disruption budget. */
  readonly isExpendable: boolean;
  /** Whether the pod is the last that its ReplicaSet would remove. */
  readonly isActive: boolean;
}

/** What the latest calls to one source pod have shown. */
export interface PolledSource {
  readonly name: string;
  /** Absent if the last call failed, or none has ended yet. */
  readonly report: Report | undefined;
  readonly problem?: SteeringProblem | undefined;
  /** The time since the last answer, or since the first call if there has been none. */
  readonly silentMs: number;
  /** The time from the first to the last of the answers that have come without a break. */
  readonly answeringMs: number;
}

/** A pod that does not exist because the API server would not have it. */
export interface Refusal {
  readonly role: PodRole;
  /** Absent for the pods of a Deployment or a DaemonSet. */
  readonly name?: string;
  readonly message: string;
}

/** Why the spec is not in force. */
export interface Fault {
  readonly reason: "InvalidSpec" | "ApplyFailed" | "PoolMissing" | "PoolFull";
  readonly message: string;
}

/** A channel's place in the rollout of the operator's image. */
export interface ImageTurn {
  /** The image that the channel had when this operator found it. A new channel had none. */
  readonly found: string | undefined;
  /** What the channel waits for before it gets the operator's image, as a sentence. */
  readonly waitsFor: string | undefined;
  /** Whether the workloads stay as an earlier operator left them. */
  readonly keepsWorkloads: boolean;
}

/** What a runtime sees of a channel or a pool. */
export interface Observation {
  readonly pods: readonly ObservedPod[];
  /** How many nodes should have an edge, when edges are a DaemonSet. Absent until that is known. */
  readonly edgeNodes?: number | undefined;
  /** Whether the edges are changing between DaemonSet and Deployment, and the old ones still run. */
  readonly isHandingOver?: boolean;
  /** The zones and uploads that the edges' nodes declare. Absent if nodes are not read, or not yet. */
  readonly nodes?: Nodes | undefined;
  /** Whether `isOnCordonedNode` is known. */
  readonly seesCordons?: boolean;
  /** The settings in the source's ConfigMap, in JSON. */
  readonly storedSettings?: string | undefined;
  /** Absent where images are not rolled out. */
  readonly image?: ImageTurn;
  /** The link that the portal's Service gives viewers, if it has an address outside the cluster. */
  readonly portalUrl?: string | undefined;
  /** Why no Gateway serves the portal's HTTPRoute. */
  readonly routeRefusal?: string | undefined;
  readonly refusals?: readonly Refusal[];
  readonly fault?: Fault | undefined;
}

/** All that a pass knows of a channel: the runtime's observation, the registrar's report and the time. */
export interface Observed extends Observation {
  /** The report of the active source with the highest epoch. Absent when no active source answered. */
  readonly report: Report | undefined;
  /** What each source pod says, the active one included. */
  readonly sources?: readonly PolledSource[];
  /** Why there is no report, or why the source has not taken what the operator sent with the call for it. */
  readonly steeringProblem?: SteeringProblem | undefined;
  readonly nowMs: number;
}

/** The operator's own pods of a role, without those that are terminating or finished. */
export function livingPods({ pods }: Observation, role: PodRole): ObservedPod[] {
  return pods.filter((pod) => pod.role === role && !pod.terminating && !pod.finished && !pod.injected);
}

export function readyPods(observation: Observation, role: PodRole): ObservedPod[] {
  return livingPods(observation, role).filter(({ ready }) => ready);
}

/** Counts the cloud pods that cost money. A pod that has no node, or has ended, costs nothing. */
export function paidPods({ pods }: Observation): number {
  return pods.filter(({ role, node, finished }) => role !== "edge" && node !== undefined && !finished).length;
}

/** Counts the edges that are ready for viewers, in any pod. */
export function runningEdges({ pods }: Observation): number {
  return pods.filter(isRunningEdge).length;
}

function isRunningEdge({ role, ready, terminating }: ObservedPod): boolean {
  return role === "edge" && ready && !terminating;
}

/** Counts the running edges that are blacklisted. A name stays on the list after its pod has gone. */
export function blacklistedEdgeCount({ pods, report }: Observed): number {
  const names = new Set(report?.blacklistedPods);
  return runningEdges({ pods: pods.filter(({ name }) => names.has(name)) });
}

/** The names of the running edges that the registrar has lost, and knows to be stalled or silent. */
export function lostEdges({ pods, report }: Observed): string[] {
  const names = new Set(report?.playout?.lostEdges.map(({ name }) => name));
  return pods.filter((pod) => isRunningEdge(pod) && names.has(pod.name)).map(({ name }) => name);
}

/** Counts the edges that run but are not in the swarm, and so report nothing of what they miss. */
export function unjoinedEdges(observed: Observed): number {
  const { edges = Infinity, outsideEdges } = observed.report ?? {};
  const outside = outsideEdges ? OUTSIDE_NATS.reduce((sum, nat) => sum + (outsideEdges[nat] ?? 0), 0) : 0;
  return Math.max(0, runningEdges(observed) - (edges - outside));
}

/** Why a call to the registrar failed. */
export interface SteeringProblem {
  /** The cause as a clause, without a full stop. */
  readonly cause: string;
  /** Whether the source was reached, and one end rejected the other's certificate or message. */
  readonly isRejection: boolean;
}

/** All that a pass knows of a pool: the runtime's observation, the registrar's report and the time. */
export interface ObservedPool extends Observation {
  readonly report: PoolReport | undefined;
  readonly roster?: RosterStatus | undefined;
  /** The advice in the status of one of the pool's channels. Only their registrars know the edges' NATs. */
  readonly outsideAdvice?: string | undefined;
  /** The outside edges that the pool's channels have blacklisted. */
  readonly blacklisted?: readonly string[];
  readonly steeringProblem?: SteeringProblem | undefined;
  readonly nowMs: number;
}

/** All that a pass knows of a distribution. */
export interface ObservedTransfer extends Observation {
  /** The source's report, if it is about the version in force. */
  readonly report: DistributionReport | undefined;
  /** The names of the pool's edges. Absent while the pool does not know them all. */
  readonly expected: readonly string[] | undefined;
  readonly steeringProblem?: SteeringProblem | undefined;
  readonly nowMs: number;
}
