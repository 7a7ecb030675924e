import { parseResources } from "../operator/api/manifest.ts";
import type { EdgeOwner } from "../operator/api/resources.ts";
import { formatProblem } from "../operator/api/yaml-file.ts";
import { parsed, readContents } from "./input-file.ts";

/** Whether a resource has edges of its own: a pool, or a channel without one. */
export function ownsEdges({ kind, spec }: EdgeOwner): boolean {
  return kind === "EdgePool" || spec.edge.pool === undefined;
}

/** The channel or pool of a file that a command is about: the named one, the only one, or the only one that `suits`. */
export async function resourceIn(
  file: string,
  name: string | undefined,
  suits: (resource: EdgeOwner) => boolean,
): Promise<EdgeOwner> {
  const { documents, problems } = parsed(await readContents(file), parseResources);
  if (documents.length === 0) throw new Error(problems.map((problem) => formatProblem(file, problem)).join(" "));
  const all = documents.map(({ value }) => value).filter((one) => one.kind !== "FileDistribution");
  if (all.length === 0) throw new Error(`${file} has no channel and no pool. Name the file that has the EdgePool.`);
  const suitable = all.some(suits) ? all.filter(suits) : all;
  const [chosen, second] = name === undefined ? suitable : all.filter(({ metadata }) => metadata.name === name);
  if (chosen && !second) return chosen;
  const names = suitable.map(({ metadata }) => metadata.name).join(", ");
  throw new Error(
    chosen
      ? `name one of these in ${file}: ${names}.`
      : `${file} has nothing called ${name}. Name one of these: ${names}.`,
  );
}
