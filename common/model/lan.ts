// The arithmetic of a super-node: edges of one LAN that take one copy of the stream between them.

/** The most edges in a super-node. Its LAN assignment takes quadratic time, so a larger LAN has several super-nodes. */
export const MAX_SUPER_NODE_EDGES = 64;

/** The fewest parts into which a LAN splits the stream. Fine parts leave little of each edge's upload unused. */
export const LEAST_PARTS = 16;

/** The streams that some edges of a LAN have left when they have passed one copy among themselves. */
export function surplusOf(edges: readonly { readonly streams: number }[]): number {
  const leftOver = edges.length > 1 ? edges.length / LEAST_PARTS : 0;
  return edges.reduce((sum, { streams }) => sum + streams, 1 - edges.length - leftOver);
}
