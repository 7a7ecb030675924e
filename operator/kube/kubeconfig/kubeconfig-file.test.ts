import { expect, test } from "vitest";
import { scratchFile } from "../../../e2e/support/scratch.ts";
import { readKubeconfigFile } from "./kubeconfig-file.ts";

const CONFIG = "# mine\nusers:\n  - name: me\n    user: { token: hunter2 }\n";
const read = (contents) => readKubeconfigFile(scratchFile("config", contents));

test.each([
  ["CR", CONFIG.replaceAll("\n", "\r")],
  ["UTF-16, as PowerShell writes it", Buffer.from(`\uFEFF${CONFIG}`, "utf16le")],
  ["a repeated key", `users: []\n${CONFIG}`],
  ["a merge key", "base: &base { token: hunter2 }\nusers: [{ name: me, user: { <<: *base } }]"],
])("a kubeconfig with %s reads the same", (_name, contents) => {
  expect(read(contents).users).toEqual([{ name: "me", user: { token: "hunter2" } }]);
});

test.each([
  [`${CONFIG}a: *hunter2`, /its YAML is broken at line 5\.$/],
  [`${CONFIG}a: ${"[".repeat(100)}`, /at line 5, it is nested more than 64 deep/],
  [
    `${CONFIG}a: [&a [],${`&b [${"*a,".repeat(9)}],&a [${"*b,".repeat(9)}],`.repeat(15)}]`,
    /at line 5, its aliases stand for/,
  ],
])("a kubeconfig that cannot be read is refused with its line, and is not quoted (%#)", (contents, message) => {
  expect(() => read(contents)).toThrow(message);
});
