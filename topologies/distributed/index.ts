import type { DistributedTopology } from "../contract/topology.ts";
import { ALLIANCE } from "./alliance/alliance.ts";
import { MARKET_TREE } from "./market-tree/market-tree.ts";
import { MESH } from "./mesh/mesh.ts";

/** The topologies in which edges choose their own parents, by name. A new one is a folder here and a line below. */
export const DISTRIBUTED_TOPOLOGIES = {
  MarketTree: MARKET_TREE,
  Mesh: MESH,
  Alliance: ALLIANCE,
} satisfies Record<string, DistributedTopology>;
