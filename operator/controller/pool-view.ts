import { MAX_POOL_CHANNELS, MAX_POOL_DISTRIBUTIONS } from "../../common/model/pool.ts";
import type { Distribution } from "../api/distribution.ts";
import type { Pool } from "../api/pool.ts";
import { KINDS } from "../api/resources.ts";
import type { Channel } from "../api/schema.ts";
import type { PoolKeys } from "../specs/pool/inputs.ts";
import type { Fault, Observation } from "../state/observed.ts";

/** What a pool's channels and distributions take from it. `pool` and `root` keep their identity until the pool's spec changes. */
export interface PoolView {
  readonly pool: Pool;
  readonly root: PoolKeys;
  /** The channels and distributions that name the pool, and that it has no room for. */
  readonly excess: readonly string[];
  observe(): Observation;
  /** The names of the edges that are to get files, those that have gone included. Absent until all are known. */
  expectedEdges(): readonly string[] | undefined;
}

/** The pool that a channel names, or why there is none to use. A pool is "starting" until its first pass has ended. */
export type PoolLookup = PoolView | "starting" | "missing" | "unreadable" | "failed";

/** The controller of a kind that may name a pool. Both methods resolve with the time until the next pass is due. */
export interface MemberController<Value extends Channel | Distribution> {
  pass(resource: Value, invalidSpec: Fault | undefined, findPool: (name: string) => PoolLookup): Promise<number>;
  refuse(fault: Fault, generation: number): Promise<number>;
}

/** Why a channel or a distribution cannot be in the pool that it names. */
export function poolFault(
  { kind, metadata, spec }: Channel | Distribution,
  found: Exclude<PoolLookup, "starting">,
): Fault | undefined {
  const [name, field, most] =
    kind === "FileDistribution"
      ? [spec.pool, "spec.pool", MAX_POOL_DISTRIBUTIONS]
      : [spec.edge.pool, "spec.edge.pool", MAX_POOL_CHANNELS];
  const pool = `EdgePool ${name}`;
  if (name === undefined) return undefined;
  if (found === "missing") {
    const message = `There is no ${pool} in the namespace ${metadata.namespace}. Create it, or change ${field}.`;
    return { reason: "PoolMissing", message };
  }
  if (found === "unreadable") {
    const message = `The operator cannot read the ${pool}. Upgrade its chart, or apply that kind's CRD and grant the rights.`;
    return { reason: "PoolMissing", message };
  }
  if (found === "failed") return { reason: "PoolMissing", message: `The ${pool} cannot start. See its status.` };
  if (!found.excess.includes(metadata.name)) return undefined;
  const message = `The ${pool} has ${most} ${KINDS[kind].noun}s already, which is the most. Delete one, or name another pool.`;
  return { reason: "PoolFull", message };
}

/** A pooled channel's observation. Its edges are the pool's, beside any sidecars that name the channel itself. */
export function withPoolEdges(own: Observation, ofPool: Observation): Observation {
  const isEdge = ({ role }: { role: string }): boolean => role === "edge";
  return {
    ...own,
    pods: [...own.pods.filter((pod) => !isEdge(pod) || pod.injected), ...ofPool.pods.filter(isEdge)],
    edgeNodes: ofPool.edgeNodes,
    nodes: ofPool.nodes && { sites: { ...own.nodes?.sites, ...ofPool.nodes.sites } },
    refusals: [...(own.refusals ?? []), ...(ofPool.refusals ?? []).filter(isEdge)],
  };
}
