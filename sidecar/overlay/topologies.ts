import { Hypercube } from "./hypercube/hypercube.ts";
import { MultiTree } from "./multitree/multitree.ts";
import type { Topology } from "./topology.ts";

const TOPOLOGIES = {
  MultiTree: (stripes: number): Topology => new MultiTree(stripes),
  Hypercube: (stripes: number): Topology => new Hypercube(stripes),
};

export type TopologyName = keyof typeof TOPOLOGIES;

export const TOPOLOGY_NAMES = Object.keys(TOPOLOGIES) as [TopologyName, ...TopologyName[]];

export function isTopologyName(name: string): name is TopologyName {
  return Object.hasOwn(TOPOLOGIES, name);
}

export function createTopology(name: TopologyName, stripes: number): Topology {
  return TOPOLOGIES[name](stripes);
}
