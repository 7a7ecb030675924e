import type { ReportRoute } from "../../contract/topology.ts";
import type { Cube } from "./cube.ts";
import { leaderOf, parentOf, SOURCE } from "./rule.ts";

/**
 * Finds how a witness's reports reach a suspect's leader (Puzio, 5.1). They ride on blocks through a router: a child of
 * the witness that is also a parent of the leader, and never the suspect. In a complete cube, the router is the fourth
 * corner of the square that the other three span.
 */
export function reportRouteOf(cube: Cube, suspect: number, witness: number): ReportRoute | undefined {
  if (suspect === SOURCE) return undefined;
  const vertex = leaderOf(suspect);
  const leader = cube.at(vertex)?.id;
  if (leader === undefined) return undefined;
  if (vertex === witness) return { leader, router: leader };
  const corner = witness ^ suspect ^ vertex;
  const isRouter = (other: number): boolean =>
    other !== SOURCE &&
    other !== suspect &&
    cube.has(other) &&
    feeds(cube, witness, other) &&
    feeds(cube, other, vertex);
  if (isRouter(corner)) return { leader, router: cube.at(corner)?.id };
  if (feeds(cube, witness, vertex)) return { leader, router: leader };
  for (let stripe = 0; stripe < cube.dimension; stripe++) {
    const parent = parentOf(cube, vertex, stripe);
    if (isRouter(parent)) return { leader, router: cube.at(parent)?.id };
  }
  return { leader, router: undefined };
}

function feeds(cube: Cube, parent: number, child: number): boolean {
  for (let stripe = 0; stripe < cube.dimension; stripe++) if (parentOf(cube, child, stripe) === parent) return true;
  return false;
}
