import type { Observed, ObservedPod } from "../state/observed.ts";

/** The silence after which a source counts as lost. It is longer than a new operator needs for its first report. */
const SILENCE_MS = 10_000;

/**
 * The cloud pods to remove without waiting for their node. Left to Kubernetes they are replaced after five minutes, and
 * stay in their Services until the node returns. A source that still answers is kept: only its kubelet is lost.
 */
export function podsToForceDelete(
  { pods, sources, nowMs }: Pick<Observed, "pods" | "sources" | "nowMs">,
  heardAtMs: number,
): string[] {
  const silentMsOf = (pod: string): number => sources?.find(({ name }) => name === pod)?.silentMs ?? nowMs - heardAtMs;
  const isOver = ({ name, role, terminating }: ObservedPod): boolean =>
    terminating ||
    role === "store" ||
    role === "portal" ||
    role === "gateway" ||
    ((role === "source" || role === "registrar") && silentMsOf(name) >= SILENCE_MS);
  return pods.filter((pod) => pod.isOnLostNode && pod.role !== "edge" && isOver(pod)).map(({ name }) => name);
}
