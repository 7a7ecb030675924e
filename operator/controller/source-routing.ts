// Decides which source pods the Services lead to.
import type { Observed, ObservedPod } from "../state/observed.ts";
import { activeSource, isActive, polledOf, sourcePods } from "../state/sources.ts";

/** How long a source must be silent, while another answers, before it counts as dead. */
const DEAD_MS = 3000;
/** The age up to which an answer shows that the operator is not cut off. A source is asked every second. */
const FRESH_MS = 1500;

/** Whether the Services that lead to any source should lead to this one. */
export function isServing(pod: ObservedPod, observed: Observed): boolean {
  const { report, problem, silentMs = 0 } = polledOf(observed, pod) ?? {};
  if (report)
    return isActive(report) ? report.epoch === activeSource(observed.sources)?.report?.epoch : !pod.terminating;
  const witnesses = (observed.sources ?? []).filter((other) => other.report && other.silentMs < FRESH_MS);
  const isDead = silentMs >= DEAD_MS && witnesses.some(({ answeringMs }) => answeringMs >= DEAD_MS);
  const hasExited = pod.terminating && problem !== undefined && witnesses.length > 0;
  if (isDead || hasExited) return false;
  // With no evidence the pod stays as it is, unless that would leave the Services with no pod at all.
  const isOut = ({ marks }: ObservedPod): boolean => marks?.isServing === false;
  return !isOut(pod) || (witnesses.length === 0 && !pod.terminating && sourcePods(observed).every(isOut));
}

/**
 * The holders of the two ingest slots, by pod name. A holder keeps its slot while it serves, because a move breaks the
 * encoder's connection. It also keeps it until another pod can take it. Pods that answer get a free slot first.
 */
export function ingestSlots(observed: Observed): Map<string, number> {
  const rank = (pod: ObservedPod): number => {
    const { report } = polledOf(observed, pod) ?? {};
    return isActive(report) ? 0 : report ? 1 : 2;
  };
  const pods = sourcePods(observed).sort((a, b) => rank(a) - rank(b) || a.name.localeCompare(b.name));
  const serving = pods.filter((pod) => isServing(pod, observed));
  const holderOf = (slot: number, among: ObservedPod[]): ObservedPod | undefined =>
    among.find(({ marks }) => marks?.ingestSlot === slot);
  const kept = [0, 1].map((slot) => holderOf(slot, serving));
  const free = serving.filter((pod) => !kept.includes(pod) && !pod.terminating && pod.address !== undefined);
  return new Map(
    kept.flatMap((holder, slot) => {
      const pod = holder ?? free.shift() ?? holderOf(slot, pods);
      return pod ? [[pod.name, slot] as const] : [];
    }),
  );
}
