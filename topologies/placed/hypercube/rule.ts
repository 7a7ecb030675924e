// The dissemination rule of Pasquale Puzio's thesis (sections 3.2 and 3.3), as arithmetic on vertex numbers. Stripe k
// has the tree of stripe 0 with the bits rotated by k, so the code rotates a vertex, applies the rule for stripe 0, and
// rotates the result back. As everywhere in Halocast, an edge is a peer; the cube's own edges are called links.

/** The source's vertex. */
export const SOURCE = 0;

/** The vertices that are occupied. Every level is full but the last, which may have any of its vertices. */
export interface Layout {
  readonly dimension: number;
  readonly lastLevel: number;
  has(vertex: number): boolean;
}

/** A vertex's level, which is its number of one bits. */
export function levelOf(vertex: number): number {
  let level = 0;
  for (let rest = vertex; rest > 0; rest &= rest - 1) level++;
  return level;
}

/** The vertices to which a vertex sends a stripe, in order of sending: those with the most descendants first. */
export function childrenOf(layout: Layout, vertex: number, stripe: number): number[] {
  const { dimension, lastLevel } = layout;
  const rotated = rotate(vertex, stripe, dimension);
  const children: number[] = [];
  if (vertex === SOURCE) {
    children.push(entryTo(layout, 1, stripe));
  } else if (levelOf(vertex) === lastLevel) {
    children.push(nextInList(layout, rotated, stripe));
  } else if (rotated & 1) {
    for (let bit = lengthOf(rotated); bit < dimension; bit++)
      children.push(entryTo(layout, rotated | (1 << bit), stripe));
    children.push(rotated ^ 1);
  }
  return children.filter((child) => child !== SOURCE).map((child) => unrotate(child, stripe, dimension));
}

export function parentOf(layout: Layout, vertex: number, stripe: number): number {
  const { dimension } = layout;
  const rotated = rotate(vertex, stripe, dimension);
  const first = listOf(layout, rotated);
  if (first === undefined) return unrotate(rotated & 1 ? withoutHighest(rotated) : rotated | 1, stripe, dimension);
  const isMember = levelOf(rotated) === layout.lastLevel;
  const nearest = isMember ? rotated >> 1 : first << (dimension - lengthOf(first));
  for (let member = nearest; member >= first; member >>= 1) {
    const candidate = unrotate(member, stripe, dimension);
    if (layout.has(candidate)) return candidate;
  }
  return unrotate(withoutHighest(first), stripe, dimension);
}

export function hopsOf(layout: Layout, vertex: number, stripe: number): number {
  let hops = 0;
  for (let at = vertex; at !== SOURCE; at = parentOf(layout, at, stripe)) hops++;
  return hops;
}

/**
 * A vertex's leader, the neighbour that judges the reports about it. The thesis flips any bit. Here it is a one bit, so
 * that the leader is a level up and always present. The source leads level 1.
 */
export function leaderOf(vertex: number): number {
  let rest = vertex;
  for (let passed = vertex % levelOf(vertex); passed > 0; passed--) rest &= rest - 1;
  return vertex ^ (rest & -rest);
}

/** A level's vertices, in an order that keeps the descendant lists evenly short while it fills. */
export function verticesOf(dimension: number, level: number): number[] {
  const found: { vertex: number; phase: number }[] = [];
  for (let vertex = 1; vertex < 2 ** dimension; vertex++) {
    if (levelOf(vertex) !== level) continue;
    // A list holds successive rotations of one vertex, and multiples of the golden ratio keep those apart.
    const rotations = Array.from({ length: dimension }, (_, by) => rotate(vertex, by, dimension));
    found.push({ vertex, phase: (rotations.indexOf(Math.min(...rotations)) * 0.618) % 1 });
  }
  return found.sort((a, b) => a.phase - b.phase).map(({ vertex }) => vertex);
}

/**
 * Returns the first vertex of the descendant list through which a vertex gets the stripe, if any. A descendant list is
 * a vertex of the last level that ends in a one, and its shifts to the left, such as 0011, 0110 and 1100. Any of those
 * may be vacant, so what the rule sends to the first passes along all that are occupied, and then to the first's child.
 */
function listOf({ lastLevel }: Layout, rotated: number): number | undefined {
  const level = levelOf(rotated);
  if (level === lastLevel) return rotated / (rotated & -rotated);
  return level === lastLevel - 1 && !(rotated & 1) ? rotated | 1 : undefined;
}

/** The vertex that gets what the rule sends to `rotated`: itself if it is occupied, or else the next of its list. */
function entryTo(layout: Layout, rotated: number, stripe: number): number {
  const isThere = levelOf(rotated) < layout.lastLevel || layout.has(unrotate(rotated, stripe, layout.dimension));
  return isThere ? rotated : nextInList(layout, rotated, stripe);
}

function nextInList(layout: Layout, rotated: number, stripe: number): number {
  for (let member = rotated << 1; member < 2 ** layout.dimension; member <<= 1) {
    if (layout.has(unrotate(member, stripe, layout.dimension))) return member;
  }
  return (rotated / (rotated & -rotated)) ^ 1;
}

function rotate(vertex: number, by: number, dimension: number): number {
  return ((vertex >> by) | (vertex << (dimension - by))) & ((1 << dimension) - 1);
}

function unrotate(rotated: number, by: number, dimension: number): number {
  return rotate(rotated, dimension - by, dimension);
}

function lengthOf(vertex: number): number {
  return 32 - Math.clz32(vertex);
}

function withoutHighest(vertex: number): number {
  return vertex ^ (1 << (lengthOf(vertex) - 1));
}
