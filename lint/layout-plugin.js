// ESLint rules for the layout of the code. eslint-plugin-import's `no-cycle` would not do, because it passes over imports
// of types and knows nothing of folders.
import { relative } from "node:path";
import { folderGraphOf, partsJoinedBy, pathsFrom, readImportGraph, resolveImport } from "./import-graph.js";

/** An editor keeps ESLint running while files change, so the graph is read again after this long. */
const GRAPH_LIFE_MS = 20_000;
const graphsByRoot = new Map();

function graphsOf(root, folders) {
  const known = graphsByRoot.get(root);
  if (known && Date.now() < known.untilMs) return known;
  const files = readImportGraph(root, folders);
  const graphs = { files, folders: folderGraphOf(files), untilMs: Date.now() + GRAPH_LIFE_MS };
  graphsByRoot.set(root, graphs);
  return graphs;
}

/** Makes a rule from a function that returns what is wrong with one import, if anything is. */
function importRule(problemOf) {
  return {
    meta: { type: "problem", schema: false },
    create(context) {
      const file = relative(context.cwd, context.filename);
      const check = ({ source }) => {
        const imported = typeof source?.value === "string" && resolveImport(file, source.value);
        const message = imported && problemOf(file, imported, context);
        if (message) context.report({ node: source, message });
      };
      return { "ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration": check };
    },
  };
}

/**
 * Each option is one rule, in prefixes of paths: the `files` that it is for, what they may import (`only`) or may not
 * (`never`), what they may import anyway (`except`), and `why`.
 */
const directions = importRule((file, imported, { options }) => {
  const isIn = (path, prefixes) => prefixes.some((prefix) => path.startsWith(prefix));
  const isBroken = ({ files, only = [""], never = [], except = [] }) =>
    isIn(file, files) && !isIn(imported, [...except, "proto/"]) && (isIn(imported, never) || !isIn(imported, only));
  const broken = options.find(isBroken);
  return broken && `${file} may not import ${imported}. ${broken.why}`;
});

/** The options are the top-level folders of the source. */
const noCycles = importRule((file, imported, { cwd, options }) => {
  const { files, folders } = graphsOf(cwd, options);
  const amongFiles = pathsFrom(files, imported).get(file);
  if (amongFiles) return `This import closes a cycle of files: ${[file, ...amongFiles].join(" -> ")}`;
  const [from, to] = partsJoinedBy(file, imported) ?? [];
  const amongFolders = from && pathsFrom(folders, to).get(from);
  return amongFolders && `This import closes a cycle of folders: ${[from, ...amongFolders].join(" -> ")}`;
});

export default { rules: { directions, "no-cycles": noCycles } };
