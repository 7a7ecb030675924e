// The dissemination rule of Pasquale Puzio's thesis (sections 3.2 and 3.3), as arithmetic on vertex numbers.
// Every stripe has the tree of stripe 0, with the bits turned round: the code works on turned vertices.

/** Vertex 0. */
export const SOURCE = 0;

/** A cube whose levels are full up to the last, which has any of its vertices. */
export interface Layout {
  readonly dimension: number;
  readonly lastLevel: number;
  has(vertex: number): boolean;
}

/** The number of ones. */
export function levelOf(vertex: number): number {
  let level = 0;
  for (let rest = vertex; rest > 0; rest &= rest - 1) level++;
  return level;
}

/** Whom a vertex sends a stripe to, in order: those with the most descendants first. */
export function childrenOf(layout: Layout, vertex: number, stripe: number): number[] {
  const { dimension, lastLevel } = layout;
  const turned = turn(vertex, stripe, dimension);
  const children: number[] = [];
  if (vertex === SOURCE) {
    children.push(entryTo(layout, 1, stripe));
  } else if (levelOf(vertex) === lastLevel) {
    children.push(nextInList(layout, turned, stripe));
  } else if (turned & 1) {
    for (let bit = lengthOf(turned); bit < dimension; bit++)
      children.push(entryTo(layout, turned | (1 << bit), stripe));
    children.push(turned ^ 1);
  }
  return children.filter((child) => child !== SOURCE).map((child) => unturn(child, stripe, dimension));
}

export function parentOf(layout: Layout, vertex: number, stripe: number): number {
  const { dimension } = layout;
  const turned = turn(vertex, stripe, dimension);
  const first = listOf(layout, turned);
  if (first === undefined) return unturn(turned & 1 ? withoutHighest(turned) : turned | 1, stripe, dimension);
  const isMember = levelOf(turned) === layout.lastLevel;
  const nearest = isMember ? turned >> 1 : first << (dimension - lengthOf(first));
  for (let member = nearest; member >= first; member >>= 1) {
    const candidate = unturn(member, stripe, dimension);
    if (layout.has(candidate)) return candidate;
  }
  return unturn(withoutHighest(first), stripe, dimension);
}

export function hopsOf(layout: Layout, vertex: number, stripe: number): number {
  let hops = 0;
  for (let at = vertex; at !== SOURCE; at = parentOf(layout, at, stripe)) hops++;
  return hops;
}

/**
 * The neighbour that judges a vertex. The thesis flips any bit; here it is a one, so that the leader is a level up and
 * always there. The source leads level 1.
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
    // A list holds successive turns of one vertex, and multiples of the golden ratio keep those apart.
    const turns = Array.from({ length: dimension }, (_, by) => turn(vertex, by, dimension));
    found.push({ vertex, phase: (turns.indexOf(Math.min(...turns)) * 0.618) % 1 });
  }
  return found.sort((a, b) => a.phase - b.phase).map(({ vertex }) => vertex);
}

/**
 * A descendant list is a vertex of the last level that ends in a one, and its shifts to the left. It stands in for that
 * vertex: it passes the block along, and then on to the vertex's own child, a level up. This gives the list's first
 * vertex, for its members and for that child.
 */
function listOf({ lastLevel }: Layout, turned: number): number | undefined {
  const level = levelOf(turned);
  if (level === lastLevel) return turned / (turned & -turned);
  return level === lastLevel - 1 && !(turned & 1) ? turned | 1 : undefined;
}

/** Who gets what the rule sends to a vertex. */
function entryTo(layout: Layout, turned: number, stripe: number): number {
  const isThere = levelOf(turned) < layout.lastLevel || layout.has(unturn(turned, stripe, layout.dimension));
  return isThere ? turned : nextInList(layout, turned, stripe);
}

function nextInList(layout: Layout, turned: number, stripe: number): number {
  for (let member = turned << 1; member < 2 ** layout.dimension; member <<= 1) {
    if (layout.has(unturn(member, stripe, layout.dimension))) return member;
  }
  return (turned / (turned & -turned)) ^ 1;
}

function turn(vertex: number, by: number, dimension: number): number {
  return ((vertex >> by) | (vertex << (dimension - by))) & ((1 << dimension) - 1);
}

function unturn(turned: number, by: number, dimension: number): number {
  return turn(turned, dimension - by, dimension);
}

function lengthOf(vertex: number): number {
  return 32 - Math.clz32(vertex);
}

function withoutHighest(vertex: number): number {
  return vertex ^ (1 << (lengthOf(vertex) - 1));
}
