import { MAX_POOL_CHANNELS } from "../../common/model/pool.ts";
import type { Pool } from "../api/pool.ts";
import type { Channel } from "../api/schema.ts";
import type { StoredRoot } from "../specs/build-inputs.ts";
import type { Fault, Observation } from "../state/observed.ts";

/** What a pool's channels take from it. `pool` and `root` keep their identity until the pool's spec changes. */
export interface PoolView {
  readonly pool: Pool;
  readonly root: StoredRoot;
  /** The channels that name the pool, and that it has no room for. */
  readonly excess: readonly string[];
  observe(): Observation;
}

/** The pool that a channel names, or why there is none to use. A pool is "starting" until its first pass has ended. */
export type PoolLookup = PoolView | "starting" | "missing" | "unreadable" | "failed";

/** Why a channel cannot be in the pool that it names. */
export function poolFault({ metadata, spec }: Channel, found: Exclude<PoolLookup, "starting">): Fault | undefined {
  const pool = `EdgePool ${spec.edge.pool}`;
  if (spec.edge.pool === undefined) return undefined;
  if (found === "missing") {
    const message = `There is no ${pool} in the namespace ${metadata.namespace}. Create it, or change spec.edge.pool.`;
    return { reason: "PoolMissing", message };
  }
  if (found === "unreadable") {
    const message = `The operator cannot read the ${pool}. Upgrade its chart, or apply that kind's CRD and grant the rights.`;
    return { reason: "PoolMissing", message };
  }
  if (found === "failed") return { reason: "PoolMissing", message: `The ${pool} cannot start. See its status.` };
  if (!found.excess.includes(metadata.name)) return undefined;
  const message = `The ${pool} has ${MAX_POOL_CHANNELS} channels already, which is the most. Delete one, or name another pool.`;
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
