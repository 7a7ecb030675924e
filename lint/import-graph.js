// The graph of imports among the source files. Imports of types and dynamic imports count like any other.
import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import ts from "typescript";

/** The file that a relative import leads to, or undefined for a package. Paths start at the repository's root. */
export function resolveImport(file, specifier) {
  if (!specifier.startsWith(".")) return undefined;
  return posix.join(posix.dirname(file), specifier).replace(/\.js$/, ".ts");
}

/** Maps each source file under the folders to the files that it imports. Tests and their helpers are left out. */
export function readImportGraph(root, folders) {
  const files = folders
    .flatMap((folder) => readdirSync(`${root}/${folder}`, { recursive: true }).map((path) => `${folder}/${path}`))
    .filter((file) => file.endsWith(".ts") && !/\.test\.ts$|\/testing\//.test(file));
  const importsOf = (file) =>
    ts
      .preProcessFile(readFileSync(`${root}/${file}`, "utf8"))
      .importedFiles.flatMap(({ fileName }) => resolveImport(file, fileName) ?? []);
  return new Map(files.map((file) => [file, importsOf(file)]));
}

/**
 * The two parts of the tree that an import joins: the entries of the deepest folder that holds both files. That folder's
 * own files count as one part, written `folder/*`, so a folder and its subfolder cannot import each other either.
 */
export function partsJoinedBy(file, imported) {
  const [from, to] = [file, imported].map((path) => [...path.split("/").slice(0, -1), "*"]);
  const depth = from.findIndex((name, index) => name !== to[index]);
  return depth < 0 ? undefined : [from, to].map((names) => names.slice(0, depth + 1).join("/"));
}

/** The graph of imports among the parts that `partsJoinedBy` names. */
export function folderGraphOf(graph) {
  const folders = new Map();
  for (const [file, imports] of graph)
    for (const [from, to] of imports.map((imported) => partsJoinedBy(file, imported)).filter(Boolean))
      folders.set(from, (folders.get(from) ?? new Set()).add(to));
  return folders;
}

/** Maps each node that can be reached from `start` to a shortest path that leads there. */
export function pathsFrom(graph, start) {
  const paths = new Map([[start, [start]]]);
  for (const [node, path] of paths)
    for (const next of graph.get(node) ?? []) if (!paths.has(next)) paths.set(next, [...path, next]);
  return paths;
}
