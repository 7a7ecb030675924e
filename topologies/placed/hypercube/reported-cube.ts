import { Counts } from "../../../common/base/counts.ts";
import type { Route } from "../../contract/topology.ts";
import { capacityOf, dimensionFor } from "./capacity.ts";
import type { CubePeer } from "./cube-peer.ts";
import { levelOf, parentOf, SOURCE, type Layout } from "./rule.ts";

/** A reported cube may have this many dimensions more than all edges need, as one does that has yet to shrink. */
const SPARE_DIMENSIONS = 4;

/** The cube of an earlier registrar. Any of its vertices may be empty. */
export interface ReportedCube {
  readonly dimension: number;
  readonly lastLevel: number;
  readonly occupants: ReadonlyMap<number, CubePeer>;
}

interface Claim {
  readonly edge: CubePeer;
  readonly vertex: number;
  readonly dimension: number;
  readonly routes: readonly Route[];
}

/**
 * Works out the cube from the vertices that edges report, if any do. The dimension is the one that most report, and a
 * vertex that several claim goes to the one that other vertices name most as their parent.
 */
export function reportedCube(
  edges: ReadonlyMap<string, CubePeer>,
  reports: ReadonlyMap<string, readonly Route[]>,
): ReportedCube | undefined {
  const most = dimensionFor(edges.size, Infinity) + SPARE_DIMENSIONS;
  const all = [...edges.values()].flatMap((edge) => claimOf(edge, reports.get(edge.id) ?? [], most) ?? []);
  const votes = Array.from({ length: most + 1 }, (_, one) => all.filter(({ dimension }) => dimension === one).length);
  const dimension = votes.indexOf(Math.max(...votes));
  const claims = all.filter((claim) => claim.dimension === dimension);
  if (claims.length === 0) return undefined;

  const children = new Counts();
  for (const { edge, routes } of claims)
    for (const parent of new Set(routes.map(({ parent }) => parent)))
      if (parent && parent !== edge.id) children.add(parent, 1);
  const occupants = new Map<number, CubePeer>();
  for (const { vertex, edge } of claims.sort((a, b) => children.of(b.edge.id) - children.of(a.edge.id)))
    if (!occupants.has(vertex)) occupants.set(vertex, edge);

  const layoutTo = (lastLevel: number): Layout => ({ dimension, lastLevel, has: (vertex) => occupants.has(vertex) });
  const agreement = (level: number): number =>
    linksOf(layoutTo(level), claims).filter(({ from, parent }) => occupants.get(from)?.id === parent).length;
  // A last level that has emptied still shapes the routes of the level above it.
  const deepest = claims.reduce((level, { vertex }) => Math.max(level, levelOf(vertex)), 0);
  const lastLevel = deepest < dimension && agreement(deepest + 1) > agreement(deepest) ? deepest + 1 : deepest;

  // An edge that reports nothing keeps the vertex at which its children know it.
  const silent = new Map([...edges].filter(([id]) => !reports.has(id)));
  for (const { from, parent } of silent.size > 0 ? linksOf(layoutTo(lastLevel), claims) : []) {
    const edge = silent.get(parent);
    if (!edge || from === SOURCE || occupants.has(from)) continue;
    occupants.set(from, edge);
    silent.delete(parent);
  }
  return { dimension, lastLevel, occupants };
}

function claimOf(edge: CubePeer, reported: readonly Route[], mostDimension: number): Claim | undefined {
  const { place: vertex = SOURCE, stripes: dimension = 0 } = reported.find(({ place }) => place) ?? {};
  if (!isWithin(dimension, 1, mostDimension) || !isWithin(vertex, 1, capacityOf(dimension))) return undefined;
  const routes = reported.filter(({ stripes, stripe }) => stripes === dimension && isWithin(stripe, 0, dimension - 1));
  return { edge, vertex, dimension, routes: routes.slice(0, dimension) };
}

/** Each reported parent, with the vertex that the rule gives it in this layout. */
function linksOf(layout: Layout, claims: readonly Claim[]): { from: number; parent: string }[] {
  const links: { from: number; parent: string }[] = [];
  for (const { vertex, routes } of claims)
    for (const { stripe, parent } of routes) if (parent) links.push({ from: parentOf(layout, vertex, stripe), parent });
  return links;
}

function isWithin(value: number, least: number, most: number): boolean {
  return Number.isInteger(value) && value >= least && value <= most;
}
