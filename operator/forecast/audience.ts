import { MAX_SUPER_NODE_EDGES, surplusOf } from "../../common/model/lan.ts";
import { OUTSIDE_NATS, type Nat } from "../../common/model/reachability.ts";
import { type Sites, siteCount } from "../api/schedule.ts";

/** The edges that a forecast expects. */
export interface Audience {
  readonly edges: number;
  /** The edges are spread evenly over these. Without any sites, they are in the cluster and can all reach one another. */
  readonly sites?: Sites | undefined;
}

/** How an audience watches a channel that is delivered on demand. */
export interface Viewing {
  /** The share of the edges that watch at once, from 0 to 1. */
  readonly watchedShare?: number | undefined;
  /** The renditions' rates, each with the share of the watching edges that take it. An edge takes one. */
  readonly renditions?: readonly { readonly bitrateBps: number; readonly share: number }[] | undefined;
  readonly mayLend?: boolean | undefined;
}

/** Nodes of the overlay that are alike. A node is an edge, or a super-node: edges of one LAN that share one copy. */
export interface NodeGroup {
  readonly nat: Nat;
  readonly count: number;
  /** The copies of the stream that each node can send to other nodes. */
  readonly streams: number;
  /** The part of `streams` that other nodes on the same LAN can use, whatever the NAT. */
  readonly streamsOnLan: number;
}

/** The nodes that the registrar would make of an audience in which each edge can upload so many streams. */
export function nodesOf({ edges, sites = {} }: Audience, streams: number): NodeGroup[] {
  const total = siteCount(sites);
  if (total === 0) return [{ nat: "cluster", count: edges, streams, streamsOnLan: 0 }];
  const surplus = (members: number): number => surplusOf(Array.from({ length: members }, () => ({ streams })));
  let mostMembers = 1;
  while (mostMembers < MAX_SUPER_NODE_EDGES && surplus(mostMembers + 1) >= 0) mostMembers++;

  const groups: NodeGroup[] = [];
  const addSites = (nat: Nat, count: number, size: number): void => {
    const [full, rest] = [Math.floor(size / mostMembers), size % mostMembers];
    const spare = full * surplus(mostMembers) + (rest > 0 ? surplus(rest) : 0);
    // One copy must come from outside the LAN.
    const usable = spare > 0 ? Math.min(1, (Math.ceil(size / mostMembers) - 1) / spare) : 0;
    const add = (nodes: number, members: number): void =>
      void groups.push({ nat, count: nodes, streams: surplus(members), streamsOnLan: usable * surplus(members) });
    add(count * full, mostMembers);
    if (rest > 0) add(count, rest);
  };
  // Where the edges do not divide evenly, each kind of NAT has its share of the sites with one edge more.
  const largerAmong = (count: number): number => Math.floor((count * (edges % total)) / total);
  const size = Math.floor(edges / total);
  let before = 0;
  for (const nat of OUTSIDE_NATS) {
    const count = sites[nat] ?? 0;
    const larger = largerAmong(before + count) - largerAmong(before);
    addSites(nat, count - larger, size);
    addSites(nat, larger, size + 1);
    before += count;
  }
  return groups.filter(({ count }) => count > 0);
}
