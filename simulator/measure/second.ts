import type { Delays } from "./delays.ts";

export const CLOUD_ROLES = ["source", "angel", "helper", "store"] as const;
export type CloudRole = (typeof CLOUD_ROLES)[number];

/** What happened to all edges in one second. Blocks count in the second of their deadline. */
export class Second {
  edges = 0;
  /** Those of `edges` that have no viewer, and so are owed nothing. */
  idleEdges = 0;
  /** The edges that had a block due, and those of them that were well served. */
  owedEdges = 0;
  wellServedEdges = 0;
  /** The edges that are stalled at the end of the second, frozen ones among them. */
  stalledEdges = 0;
  /** The edges' time that was counted in this second. A silence counts seconds later, when its cause is known. */
  playingMs = 0;
  stalledMs = 0;
  dueBlocks = 0;
  onTimeBlocks = 0;
  /** The blocks on time that an edge sent. */
  peerBlocks = 0;
  neededBytes = 0;
  floorBytes = 0;
  /** The bytes of first copies, and of further ones. */
  deliveredBytes = 0;
  duplicateBytes = 0;
  storeBlocks = 0;
  bucketWrites = 0;
  readonly cloudBytes: Record<CloudRole, number> = { source: 0, angel: 0, helper: 0, store: 0 };
  /** The bytes from edges to edges in other zones; and one copy for each zone. An edge with no zone is its own. */
  crossZoneBytes = 0;
  zoneFloorBytes = 0;
  /** The delays of first copies. */
  readonly delays: Delays = [];
}

export function sum<Item>(items: readonly Item[], valueOf: (item: Item) => number): number {
  return items.reduce((total, item) => total + valueOf(item), 0);
}

/** A percentage, or nothing if the whole is 0. */
export function percentOf(part: number, whole: number): number | undefined {
  return whole > 0 ? (100 * part) / whole : undefined;
}
