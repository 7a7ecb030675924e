import type { PlacedTopology } from "../contract/topology.ts";
import { HYPERCUBE } from "./hypercube/hypercube.ts";
import { MULTI_TREE } from "./multitree/multitree.ts";

/** The topologies in which the registrar chooses every peer's parents, by the name that a manifest uses. */
export const PLACED_TOPOLOGIES = {
  MultiTree: MULTI_TREE,
  Hypercube: HYPERCUBE,
} satisfies Record<string, PlacedTopology>;
