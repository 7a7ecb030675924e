import type { DistributedTopology, PlacedTopology, Topologies, TopologyKind } from "./contract/topology.ts";
import { DISTRIBUTED_TOPOLOGIES } from "./distributed/index.ts";
import { PLACED_TOPOLOGIES } from "./placed/index.ts";
import { LanTopology } from "./placed/shared/lan/lan-topology.ts";
import { Lending } from "./placed/shared/lending/lending.ts";
import { BootstrapTree } from "./placed/shared/roots/bootstrap-tree.ts";
import { Roots } from "./placed/shared/roots/roots.ts";

const DESCRIPTORS = { ...PLACED_TOPOLOGIES, ...DISTRIBUTED_TOPOLOGIES };

export type TopologyName = keyof typeof DESCRIPTORS;

export const TOPOLOGY_NAMES = Object.keys(DESCRIPTORS) as [TopologyName, ...TopologyName[]];

/** Every topology, as the registrar runs it. */
export const TOPOLOGIES: Topologies = new Map(
  TOPOLOGY_NAMES.map((name) => [name, withLending(kindOf(DESCRIPTORS[name]))]),
);

export function isTopologyName(name: string): name is TopologyName {
  return TOPOLOGIES.has(name);
}

/** The descriptor of a topology, with the parts of both kinds optional. It is empty for an unknown name. */
export function descriptorOf(name: string): Partial<PlacedTopology & DistributedTopology> {
  return isTopologyName(name) ? DESCRIPTORS[name] : {};
}

/** Whether the edges of a topology choose their own parents. */
export function isDistributed(name: string): boolean {
  return TOPOLOGIES.get(name)?.edgesChooseParents ?? false;
}

/**
 * Adds what all topologies of a kind share. A placed topology sees each outside LAN as one edge. A distributed one
 * begins as a placed multi-tree, and then keeps only its roots.
 */
function kindOf(descriptor: PlacedTopology | DistributedTopology): Omit<TopologyKind, "createLending"> {
  if ("place" in descriptor)
    return { edgesChooseParents: false, create: (stripes) => new LanTopology(descriptor.place(stripes)) };
  const { rootScore, transition } = descriptor;
  const trees = kindOf(PLACED_TOPOLOGIES.MultiTree);
  return {
    edgesChooseParents: true,
    create: (stripes) => new BootstrapTree(new Roots(stripes, rootScore), trees.create(stripes), transition),
  };
}

function withLending(kind: Omit<TopologyKind, "createLending">): TopologyKind {
  return { ...kind, createLending: (stripes) => new Lending(kind.create(stripes)) };
}
