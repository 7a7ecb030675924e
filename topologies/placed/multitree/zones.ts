import { OrderedSet } from "../../../common/base/ordered-set.ts";
import type { TreePeer, TreeNode } from "./tree-node.ts";

/** The edges of one zone. Those that have no zone count as one more. */
export class Zone {
  edges = 0;
  /** By stripe: the sum of its edges' quotas, and those of them whose parent is outside. */
  readonly supply: number[];
  readonly ingress: readonly Set<TreeNode>[];
  /** The children that its edges have in other zones, in all trees. */
  readonly crossZoneChildren = new OrderedSet<TreeNode>();

  constructor(stripes: number) {
    this.supply = new Array<number>(stripes).fill(0);
    this.ingress = Array.from({ length: stripes }, () => new Set<TreeNode>());
  }
}

/** Keeps the links that cross from zone to zone. `Forest` tells it of every change. */
export class Zones {
  readonly #stripes: number;
  readonly #zones = new Map<string, Zone>();
  /** The named zones that have two edges or more. */
  #shared = 0;

  constructor(stripes: number) {
    this.#stripes = stripes;
  }

  /** Whether the choice of a parent can keep a stripe within a zone. */
  get areRelevant(): boolean {
    return this.#shared > 0 && this.#zones.size > 1;
  }

  of({ zone: name }: TreePeer): Zone {
    const zone = this.#zones.get(name) ?? new Zone(this.#stripes);
    this.#zones.set(name, zone);
    return zone;
  }

  count(peer: TreePeer, more: 1 | -1): void {
    if (peer.role !== "edge") return;
    const zone = this.of(peer);
    const wasShared = zone.edges > 1;
    zone.edges += more;
    if (peer.zone !== "") this.#shared += Number(zone.edges > 1) - Number(wasShared);
    if (zone.edges === 0) this.#zones.delete(peer.zone);
  }

  linked(parent: TreeNode, child: TreeNode): void {
    if (child.isCloud || !crosses(parent, child)) return;
    this.of(child.peer).ingress[child.tree.stripe]?.add(child);
    if (parent.isCloud) return;
    this.of(parent.peer).crossZoneChildren.add(child);
    child.tree.crossZoneChildren.add(child);
  }

  unlinked(parent: TreeNode, child: TreeNode): void {
    if (child.isCloud || !crosses(parent, child)) return;
    this.of(child.peer).ingress[child.tree.stripe]?.delete(child);
    if (parent.isCloud) return;
    this.of(parent.peer).crossZoneChildren.delete(child);
    child.tree.crossZoneChildren.delete(child);
  }
}

/** Whether a link would bring the stripe into the child's zone. */
export function crosses(parent: TreeNode, child: TreeNode): boolean {
  return parent.isCloud || parent.peer.zone !== child.peer.zone;
}
