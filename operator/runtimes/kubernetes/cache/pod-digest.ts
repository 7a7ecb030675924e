import type { V1ContainerStatus, V1Pod } from "@kubernetes/client-node";
import { joinAddress } from "../../../../common/base/host-port.ts";
import { isPodRole } from "../../../../common/model/role.ts";
import { GRPC_PORT, MANAGED_BY_LABEL, REVISION_ANNOTATION, ROLE_LABEL, SIDECAR_NAME } from "../../../specs/names.ts";
import type { ObservedPod } from "../../../state/observed.ts";
import { ownerUidOf } from "./object-digest.ts";
import { marksOf } from "./source-marks.ts";

const STARTING = ["ContainerCreating", "PodInitializing"];
const PULLING = ["ErrImagePull", "ImagePullBackOff"];
const MAX_PROBLEM_LENGTH = 400;

export interface ClusterPod extends ObservedPod {
  readonly uid: string | undefined;
  /** The UID of the pod's controller, which for an angel or a helper is the channel itself. */
  readonly ownerUid: string | undefined;
}

/** Reduces a pod to what is cached. A user's pod that merely has the channel's label, like an encoder, gives nothing. */
export function digestPod(pod: V1Pod): ClusterPod | undefined {
  const { name = "", uid, labels, annotations, deletionTimestamp } = pod.metadata ?? {};
  const { phase, podIP, conditions, initContainerStatuses } = pod.status ?? {};
  const role = labels?.[ROLE_LABEL] ?? "";
  const injected = labels?.[MANAGED_BY_LABEL] !== "halocast";
  const hasSidecar = pod.spec?.initContainers?.some((container) => container.name === SIDECAR_NAME);
  if (!isPodRole(role) || (injected && !(hasSidecar && role === "edge"))) return undefined;
  const finished = phase === "Failed" || phase === "Succeeded";
  const isReady = injected
    ? initContainerStatuses?.some((container) => container.name === SIDECAR_NAME && container.started)
    : conditions?.some(({ type, status }) => type === "Ready" && status === "True");
  return {
    name,
    role,
    uid,
    finished,
    injected,
    ownerUid: ownerUidOf(pod),
    node: pod.spec?.nodeName,
    // The pod's own address needs no DNS, and is right as soon as the pod has it.
    address: (role === "source" || role === "registrar") && podIP ? joinAddress(podIP, GRPC_PORT) : undefined,
    marks: role === "source" ? marksOf(pod) : undefined,
    revision: annotations?.[REVISION_ANNOTATION],
    ready: isReady === true && !finished,
    readyAtMs: role === "portal" ? readyAtMsOf(pod) : undefined,
    terminating: deletionTimestamp !== undefined,
    isOnLostNode: isNodeLost(pod),
    problem: problemOf(pod, finished)?.slice(0, MAX_PROBLEM_LENGTH),
  };
}

function readyAtMsOf({ status }: V1Pod): number | undefined {
  const time = status?.conditions?.find((one) => one.type === "Ready" && one.status === "True")?.lastTransitionTime;
  return time && new Date(time).getTime();
}

/** Whether a pod's node is lost. The node controller then clears Ready, but leaves ContainersReady as it was. */
function isNodeLost({ status }: V1Pod): boolean {
  const [ready, containers] = ["Ready", "ContainersReady"].map((type) =>
    status?.conditions?.find((one) => one.type === type),
  );
  return ready?.status === "False" && ready.reason !== "ReadinessGatesNotReady" && containers?.status === "True";
}

function problemOf({ status = {} }: V1Pod, finished: boolean): string | undefined {
  if (finished) return ["has ended", status.reason, status.message].filter(Boolean).join(": ");
  const unscheduled = status.conditions?.find(({ type, status }) => type === "PodScheduled" && status === "False");
  if (unscheduled) return `is unschedulable: ${unscheduled.message ?? unscheduled.reason}`;
  const containers = [...(status.initContainerStatuses ?? []), ...(status.containerStatuses ?? [])];
  return containers.map(containerProblem).find(Boolean);
}

/** Why a container does not run. A failure and its back-off give the same words, so that the status holds still. */
function containerProblem({ image, state, lastState, restartCount }: V1ContainerStatus): string | undefined {
  const { reason, message } = state?.waiting ?? {};
  const ended = state?.terminated ?? lastState?.terminated;
  const isCrashing = reason === "CrashLoopBackOff" || (state?.terminated?.exitCode && restartCount > 0);
  if (isCrashing) {
    const lastLine = ended?.reason === "Error" ? ended.message?.trim().split("\n").at(-1) : ended?.reason;
    return `keeps exiting with code ${ended?.exitCode} (CrashLoopBackOff)${lastLine ? `: ${lastLine}` : ""}`;
  }
  if (reason === undefined || STARTING.includes(reason)) return undefined;
  if (PULLING.includes(reason)) return `cannot pull the image ${image} (ImagePullBackOff)`;
  return message ? `${reason}: ${message}` : reason;
}
