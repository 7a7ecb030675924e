import type { Oversight } from "../topology.ts";
import type { Cube } from "./cube.ts";
import { leaderOf, parentOf, SOURCE } from "./rule.ts";

/**
 * How a witness's reports reach a suspect's leader (Puzio, 5.1): on blocks, through a child of the witness that is also
 * a parent of the leader, and never through the suspect. In a complete cube that is the fourth corner of their square.
 */
export function oversightOf(cube: Cube, suspect: number, witness: number): Oversight | undefined {
  if (suspect === SOURCE) return undefined;
  const vertex = leaderOf(suspect);
  const leader = cube.at(vertex)?.id;
  if (leader === undefined) return undefined;
  const parents = parentsOf(cube, vertex).filter((parent) => parent !== SOURCE && parent !== suspect);
  if (vertex === witness || parents.includes(witness)) return { leader, router: leader };
  const router = parents.find((parent) => parentsOf(cube, parent).includes(witness));
  return { leader, router: router === undefined ? undefined : cube.at(router)?.id };
}

function parentsOf(cube: Cube, vertex: number): number[] {
  const parents: number[] = [];
  for (let stripe = 0; stripe < cube.dimension; stripe++) parents.push(parentOf(cube, vertex, stripe));
  return parents;
}
