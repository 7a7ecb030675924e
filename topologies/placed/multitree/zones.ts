import { OrderedSet } from "../../../common/base/ordered-set.ts";
import type { TreePeer, TreeNode } from "./tree.ts";

/** The edges of one zone. The edges that have no zone count as one more zone. */
class Zone {
  edges = 0;
  /** By stripe, the sum of its edges' quotas. */
  readonly supply: number[];
  /** By stripe, its edges whose parent is outside the zone. Each brings in one copy of that stripe. */
  readonly ingress: readonly Set<TreeNode>[];
  /** The children that its edges have in other zones, in all trees. */
  readonly crossZoneChildren = new OrderedSet<TreeNode>();

  constructor(stripes: number) {
    this.supply = new Array<number>(stripes).fill(0);
    this.ingress = Array.from({ length: stripes }, () => new Set<TreeNode>());
  }
}

/** Keeps track of the links that cross from zone to zone. `Forest` reports every change to it. */
export class Zones {
  readonly #stripes: number;
  readonly #zones = new Map<string, Zone>();
  /** The number of named zones that have two edges or more. */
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

  /** Records that a link has been added or deleted. */
  track(parent: TreeNode, child: TreeNode, change: "add" | "delete"): void {
    if (child.isCloud || !crosses(parent, child)) return;
    this.of(child.peer).ingress[child.tree.stripe]?.[change](child);
    if (parent.isCloud) return;
    this.of(parent.peer).crossZoneChildren[change](child);
    child.tree.crossZoneChildren[change](child);
  }
}

/** Whether a link would bring the stripe into the child's zone. */
export function crosses(parent: TreeNode, child: TreeNode): boolean {
  return parent.isCloud || parent.peer.zone !== child.peer.zone;
}
