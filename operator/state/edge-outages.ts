import { watchingEdgesIn } from "../../common/model/demand.ts";
import { availabilityOf } from "../../common/model/playout-clock.ts";
import { blacklistedEdgeCount, lostEdges, unjoinedEdges, type Observed, type ObservedPod } from "./observed.ts";

/** The time that a running edge has to join the swarm, unless the registrar knows that it has no stream. */
const JOIN_GRACE_MS = 5000;

/** What the operator remembers between passes in order to tell which edges have no stream. */
export interface EdgeHistory {
  /** Since when some running edge has been out of the swarm. */
  readonly unjoinedSinceMs?: number | undefined;
  /** The edges that have been ready, so that one which stops being so is not taken for one that is starting. */
  readonly onceReadyEdges?: ReadonlySet<string>;
}

/** The edges whose viewers have no stream, by cause. Only the stalled ones can say so themselves. */
export interface EdgeOutages {
  /** The edges that run, and are not in the swarm. */
  readonly cutOff: number;
  /** The names of those of `cutOff` that have been in this source's swarm. */
  readonly cutOffNames: readonly string[];
  readonly blacklisted: number;
  /** The names of the edges whose process has crashed or hangs. */
  readonly down: readonly string[];
  /** The edges that are in the swarm, and that no block reaches. */
  readonly stalled: number;
}

export function updateEdgeHistory({ unjoinedSinceMs, onceReadyEdges }: EdgeHistory, observed: Observed): EdgeHistory {
  const proven = edgesOnDuty(observed).filter((pod) => pod.ready || onceReadyEdges?.has(keyOf(pod)));
  return {
    unjoinedSinceMs: unjoinedEdges(observed) > 0 ? (unjoinedSinceMs ?? observed.nowMs) : undefined,
    onceReadyEdges: new Set(proven.map(keyOf)),
  };
}

export function edgeOutages({ unjoinedSinceMs, onceReadyEdges }: EdgeHistory, observed: Observed): EdgeOutages {
  const { nowMs, report } = observed;
  const lost = lostEdges(observed);
  const unjoined = Math.max(
    lost.length,
    nowMs - (unjoinedSinceMs ?? nowMs) >= JOIN_GRACE_MS ? unjoinedEdges(observed) : 0,
  );
  const blacklisted = Math.min(unjoined, blacklistedEdgeCount(observed));
  // The problem of a user's pod may be in one of the user's own containers.
  const hasFailed = (pod: ObservedPod): boolean =>
    onceReadyEdges?.has(keyOf(pod)) === true || (pod.problem !== undefined && !pod.injected);
  const down = edgesOnDuty(observed).filter((pod) => !pod.ready && hasFailed(pod));
  return {
    cutOff: unjoined - blacklisted,
    cutOffNames: lost.filter((name) => !report?.blacklistedPods?.includes(name)),
    blacklisted,
    down: down.map(({ name }) => name),
    stalled: report?.playout?.stalledEdges ?? 0,
  };
}

/**
 * The percentage of the edges' recent time for which they had a stream. The registrar knows that of its members and of
 * the edges that it has lost. Any other edge with an outage counts as having had none. Without input there is no
 * figure. An idle edge does not count, unless it has an outage: nobody can then tell whether it has a viewer.
 */
export function availability(observed: Observed, { cutOff, blacklisted, down }: EdgeOutages): number | undefined {
  const { report } = observed;
  if (!report?.playout || !report.input?.live || report.input.problem) return undefined;
  const ofMembers = availabilityOf(report.playout.playingMs, report.playout.stalledMs);
  const absent = cutOff + blacklisted + down.length;
  if (absent === 0) return ofMembers;
  const affectedNames = new Set([...lostEdges(observed), ...down]);
  const sumOfLost = report.playout.lostEdges
    .filter(({ name }) => affectedNames.has(name))
    .reduce((sum, { playingMs, stalledMs }) => sum + (availabilityOf(playingMs, stalledMs) ?? 0), 0);
  const watching = watchingEdgesIn(report);
  return ((ofMembers ?? 100) * watching + sumOfLost) / (watching + absent);
}

/** The edges that should have a stream. One whose node is off is left out: shops close at night, and Ready names it. */
function edgesOnDuty({ pods }: Observed): ObservedPod[] {
  return pods.filter(
    ({ role, node, terminating, finished, isOnLostNode }) =>
      role === "edge" && node !== undefined && !terminating && !finished && !isOnLostNode,
  );
}

/** Identifies an edge. The revision counts, because under `halocast run` a replaced pod keeps its name. */
function keyOf({ name, revision }: ObservedPod): string {
  return `${name} ${revision}`;
}
