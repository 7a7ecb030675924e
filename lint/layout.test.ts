import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { Linter } from "eslint";
import { parser } from "typescript-eslint";
import { expect, onTestFinished, test } from "vitest";
import { TOPOLOGY_NAMES } from "../topologies/index.ts";
import { pathsFrom, readImportGraph } from "./import-graph.js";
import layout from "./layout-plugin.js";
import { DIRECTIONS, SOURCE_FOLDERS } from "./layout.js";

/** Writes a small repository, and returns what the layout rules say of its first file. */
function problemsIn(files) {
  const cwd = mkdtempSync(join(tmpdir(), "halocast-layout-"));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  for (const folder of SOURCE_FOLDERS) mkdirSync(join(cwd, folder));
  for (const [file, text] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, file)), { recursive: true });
    writeFileSync(join(cwd, file), text);
  }
  const rules = { "layout/directions": ["error", ...DIRECTIONS], "layout/no-cycles": ["error", ...SOURCE_FOLDERS] };
  const config = { files: ["**/*.ts"], languageOptions: { parser }, plugins: { layout }, rules };
  const [[file, text]] = Object.entries(files);
  return new Linter({ cwd }).verify(text, config, join(cwd, file)).map(({ message }) => message);
}

test.each([
  ["sidecar/core/peer/a.ts", 'import type { B } from "../registrar/b.ts";', "share only sidecar/core/protocol/"],
  ["sidecar/core/registrar/a.ts", 'export { b } from "../peer/b.ts";', "share only sidecar/core/protocol/"],
  ["operator/a.ts", 'await import("../sidecar/b.ts");', "belongs in common/"],
  ["common/base/a.ts", 'import "../../operator/b.ts";', "depends on neither"],
  ["topologies/distributed/mesh/a.ts", 'import "../../placed/b.ts";', "must not load placement code"],
  ["sidecar/roles/a.ts", 'import "../../topologies/distributed/mesh/b.ts";', "the table of topologies"],
])("the linter refuses %s when it has %s", (file, text, reason) => {
  expect(problemsIn({ [file]: text })).toEqual([expect.stringContaining(reason)]);
});

test("the linter accepts imports that follow the directions", () => {
  const text = 'import "../protocol/b.ts"; import "../../../topologies/contract/c.ts"; import "../../../proto/d.ts";';
  expect(problemsIn({ "sidecar/core/peer/a.ts": text })).toEqual([]);
});

test("the linter refuses a cycle of files, even if one import is only of a type", () => {
  expect(problemsIn({ "cli/a.ts": 'import "./b.ts";', "cli/b.ts": 'import type { A } from "./a.ts";' })).toEqual([
    "This import closes a cycle of files: cli/a.ts -> cli/b.ts -> cli/a.ts",
  ]);
});

test("the linter refuses two folders that import each other through different files", () => {
  expect(problemsIn({ "cli/x/a.ts": 'import "../y/b.ts";', "cli/y/c.ts": 'import "../x/d.ts";' })).toEqual([
    "This import closes a cycle of folders: cli/x -> cli/y -> cli/x",
  ]);
});

const graph = readImportGraph(".", SOURCE_FOLDERS);

test("an edge loads neither the registrar nor a placed topology, and the source loads both", () => {
  const placementIn = (role) =>
    ["sidecar/core/registrar/", "topologies/placed/"].filter((folder) =>
      [...pathsFrom(graph, `sidecar/roles/${role}.ts`).keys()].some((file) => file.startsWith(folder)),
    );
  expect(placementIn("edge")).toEqual([]);
  expect(placementIn("source/registrar")).toHaveLength(2);
});

test("no code outside topologies/ names a topology, but for the schema's default", () => {
  const name = new RegExp(`"(${TOPOLOGY_NAMES.join("|")})"`);
  const shared = [...graph.keys()].filter((file) => !file.startsWith("topologies/"));
  expect(shared.filter((file) => name.test(readFileSync(file, "utf8")))).toEqual(["operator/api/schema.ts"]);
});
