import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import ts from "typescript-eslint";

const SOURCE = ["{cli,common,generators,operator,sidecar,simulator,topologies}/**/*.ts"];
const TESTS = ["**/*.test.ts", "**/testing/**"];

const NO_CLI = {
  regex: "(^|/)(cli|simulator)/",
  message: "Nothing imports the CLI, and only it imports the simulator.",
};
const NO_OPERATOR = {
  regex: "(^|/)operator/|^@kubernetes/|^zod$|^yaml$",
  message: "The sidecar does not load the operator or its libraries.",
};
const NO_SHELL = {
  regex:
    "(^|/)(roles|transport|identity|traversal|runtime|playout|bucket)/|/(alarm|metrics|metric-table)\\.ts$|/v1/services\\.ts$",
  allowTypeImports: true,
  message: "Pure code does not import the shells that run it.",
};
const packagesExcept = (...allowed) => ({
  regex: `^(?!\\.${allowed.map((name) => `|${name}$`).join("")})`,
  allowTypeImports: true,
  message: "Pure code does no I/O.",
});

function imports(files, ...patterns) {
  return { files, ignores: TESTS, rules: { "@typescript-eslint/no-restricted-imports": ["error", { patterns }] } };
}

/** Pure code takes the time and a random source as arguments. */
function pure(files, ...patterns) {
  const config = imports(files, NO_CLI, NO_SHELL, ...patterns);
  const globals = ["setTimeout", "setInterval", "setImmediate", "performance", "process", "fetch", "console"];
  config.rules["no-restricted-globals"] = ["error", ...globals];
  config.rules["no-restricted-properties"] = [
    "error",
    { object: "Date", property: "now" },
    { object: "Math", property: "random" },
  ];
  return config;
}

const NO_MEDIA = { regex: "(^|/)media/", message: "The overlay knows nothing of media." };
const NO_TOPOLOGY = { regex: "/multitree/", message: "The data path and the registrar work with any topology." };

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
  imports(["operator/**"], NO_CLI),
  imports(["sidecar/**"], NO_CLI, NO_OPERATOR),
  pure(["{sidecar/core,topologies}/**"], NO_OPERATOR, NO_MEDIA, packagesExcept("node:crypto")),
  pure(["sidecar/core/{peer,registrar}/**"], NO_OPERATOR, NO_MEDIA, NO_TOPOLOGY, packagesExcept()),
  pure(["sidecar/media/{mpegts,packaging}/**"], NO_OPERATOR, packagesExcept()),
  pure(["sidecar/media/hls/**"], NO_OPERATOR, packagesExcept("node:crypto")),
  pure(
    ["operator/scaling/**"],
    { regex: "/(api|specs|state|status|controller)/", message: "Scaling takes numbers." },
    packagesExcept(),
  ),
  pure(
    ["operator/{api,forecast,specs,state,status,yaml}/**", "operator/controller/{reconcile,scale,lost-nodes}.ts"],
    packagesExcept("zod", "yaml", "node:crypto"),
  ),
  pure(["simulator/**"], packagesExcept("zod")),
);
