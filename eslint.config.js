import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import ts from "typescript-eslint";
import layoutPlugin from "./lint/layout-plugin.js";
import { DIRECTIONS, SOURCE_FOLDERS } from "./lint/layout.js";

const SOURCE = [`{${SOURCE_FOLDERS.join()}}/**/*.ts`];
const TESTS = ["**/*.test.ts", "**/testing/**"];

/** Matches a path into a folder whose code does I/O. */
const IO_FOLDERS =
  "/(bucket|certificates|grpc|http|identity|kube|metrics|nat|process|roles|runtimes|signing|tls|webhook|media/(ingest|playout))/";

function restrictImports(files, ...patterns) {
  return { files, ignores: TESTS, rules: { "@typescript-eslint/no-restricted-imports": ["error", { patterns }] } };
}

/** Pure code takes the time and a random source as arguments, and imports no package but those that are named. */
function pure(files, ...packages) {
  const regex = `^(?!\\.${packages.map((name) => `|${name}$`).join("")})|/v1/services\\.ts$|${IO_FOLDERS}`;
  const config = restrictImports(files, { regex, allowTypeImports: true, message: "Pure code does no I/O." });
  const globals = ["setTimeout", "setInterval", "setImmediate", "performance", "process", "fetch", "console"];
  config.rules["no-restricted-globals"] = ["error", ...globals];
  config.rules["no-restricted-properties"] = [
    "error",
    { object: "Date", property: "now" },
    { object: "Math", property: "random" },
  ];
  return config;
}

export default defineConfig(
  { ignores: ["dist", "proto/generated", "e2e/output"] },
  js.configs.recommended,
  ts.configs.strict,
  {
    files: ["e2e/bench/rivals/*.js"],
    languageOptions: { globals: { Buffer: "readonly", process: "readonly", setInterval: "readonly" } },
  },
  {
    files: ["**/*.cjs"],
    languageOptions: {
      globals: { performance: "readonly", process: "readonly", require: "readonly", setInterval: "readonly" },
    },
    rules: { "@typescript-eslint/no-require-imports": "off" },
  },
  {
    files: SOURCE,
    ignores: TESTS,
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/switch-exhaustiveness-check": ["error", { considerDefaultExhaustiveForUnions: true }],
    },
  },
  {
    files: SOURCE,
    ignores: [...TESTS, "common/grpc/grpc-internals.ts"],
    rules: {
      "no-restricted-syntax": [
        "error",
        ...[
          "MemberExpression > Identifier.property[name=/^_/]",
          "MethodDefinition > Identifier.key[name=/^_/]",
          "ImportDeclaration[source.value=/^@grpc.grpc-js./]",
          "ImportSpecifier[imported.name='experimental']",
        ].map((selector) => ({ selector, message: "Only grpc-internals.ts uses what a library does not promise." })),
      ],
    },
  },
  {
    files: SOURCE,
    ignores: TESTS,
    plugins: { layout: layoutPlugin },
    rules: { "layout/directions": ["error", ...DIRECTIONS], "layout/no-cycles": ["error", ...SOURCE_FOLDERS] },
  },
  {
    files: [...TESTS, "e2e/**/*.ts"],
    rules: {
      "no-restricted-syntax": [
        "error",
        {
          selector:
            "CallExpression[callee.property.name=/^(waitFor|waitUntil|poll)$/][callee.object.name=/^(vi|expect)$/]" +
            ":matches([arguments.length=1], [arguments.1.type='ObjectExpression']:not(:has(Property[key.name='timeout'])))",
          message: "A busy machine may need more than vitest's default of 1 s. Use `eventually`.",
        },
      ],
    },
  },
  restrictImports(["{common,sidecar}/**"], {
    regex: "^@kubernetes/|^zod$|^yaml$",
    message: "The sidecar does not load the operator's libraries.",
  }),
  pure(["common/base/**"], "node:crypto", "node:net"),
  pure(["common/model/**", "topologies/**", "sidecar/{core,drivers}/**", "operator/scaling/**"]),
  pure(["sidecar/media/{fmp4,mpegts,packaging,remux}/**"]),
  pure(["sidecar/media/on-demand/{cold-start,rebuffering,rendition-ceiling,stream-switch,variants,wanted-tracks}.ts"]),
  pure(["sidecar/media/dash/**"], "node:crypto", "node:zlib", "fast-xml-parser"),
  pure(["sidecar/core/protocol/**", "sidecar/media/hls/**"], "node:crypto"),
  pure(
    [
      "operator/{api,deadline,forecast,specs,state,status,yaml}/**",
      "operator/controller/{reconcile,reconcile-pool,reconcile-distribution,scale,lost-nodes}.ts",
    ],
    "zod",
    "yaml",
    "node:crypto",
  ),
  pure(["simulator/**"], "zod"),
);
