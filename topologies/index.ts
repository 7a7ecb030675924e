import { DISTRIBUTED_TOPOLOGIES } from "./distributed/index.ts";
import { Hypercube } from "./placed/hypercube/hypercube.ts";
import { LanTopology } from "./placed/shared/lan/lan-topology.ts";
import { MultiTree } from "./placed/multitree/multitree.ts";
import { Roots } from "./placed/shared/roots/roots.ts";
import { GRADUALLY, BootstrapTree } from "./placed/shared/roots/bootstrap-tree.ts";
import type { Placed, DistributedTopology, Topology } from "./contract/topology.ts";

const TOPOLOGIES = {
  MultiTree: { place: (stripes: number): Topology => new MultiTree(stripes) },
  Hypercube: { place: (stripes: number): Topology => new Hypercube(stripes) },
  ...DISTRIBUTED_TOPOLOGIES,
} satisfies Record<string, Placed | DistributedTopology>;

export type TopologyName = keyof typeof TOPOLOGIES;

export const TOPOLOGY_NAMES = Object.keys(TOPOLOGIES) as [TopologyName, ...TopologyName[]];

export function isTopologyName(name: string): name is TopologyName {
  return Object.hasOwn(TOPOLOGIES, name);
}

/** Nothing for a topology that the registrar places, or that is unknown. */
export function distributedTopology(name: string): DistributedTopology | undefined {
  const kind = isTopologyName(name) ? TOPOLOGIES[name] : undefined;
  return kind && "createStrategy" in kind ? kind : undefined;
}

/** The registrar's part of a topology. */
export function createTopology(name: TopologyName, stripes: number): Topology {
  const kind = TOPOLOGIES[name];
  if ("place" in kind) return new LanTopology(kind.place(stripes));
  return new BootstrapTree(
    new Roots(stripes, kind.rootScore),
    createTopology("MultiTree", stripes),
    kind.transition ?? GRADUALLY,
  );
}
