import { expect, it } from "vitest";
import { MAX_FILES } from "./file-limits.ts";
import { pathProblem, PathSet } from "./file-paths.ts";

const longest = Array(5).fill("x".repeat(204)).join("/");

it.each(["film.mp4", ".hidden", "a..b/...", "é 100%/<b>?#.mp4", "__proto__", longest, "a/".repeat(15) + "b"])(
  "accepts the path %s",
  (path) => expect(pathProblem(path)).toBeUndefined(),
);

it.each([
  ["", "is empty"],
  ["/etc/passwd", "would leave"],
  ["a/../../b", "would leave"],
  ["..\\b", "backslash"],
  ["a//b", "empty"],
  ["./a", '"."'],
  ["a/", "names a folder"],
  ["a\0", "control character"],
  ["a\u009b2J", 'The path "a\\u009b2J" holds a control character'],
  ["a\u202e4pm.exe", "control character"],
  ["\ud800", "control character"],
  ["é".repeat(128), "longer than 255 bytes"],
  [`${longest}x`, "longer than 1024 bytes"],
  ["a/".repeat(16) + "b", "more than 16 parts"],
])("refuses the path %j", (path, reason) => expect(pathProblem(path)).toContain(reason));

it.each([
  ["a/b", "a/b", 'Two files have the path "a/b"'],
  ["a/b/c", "a", '"a" is both a file and the folder of "a/b/c"'],
  ["a/b", "a/b/c/d", '"a/b" is both a file and the folder of "a/b/c/d"'],
])("after %s, refuses %s", (first, second, reason) => {
  const paths = new PathSet();
  expect([paths.add(first), paths.add(second)]).toEqual([undefined, expect.stringContaining(reason)]);
});

it("takes the most files, and not one more", () => {
  const paths = new PathSet();
  const problems = Array.from({ length: MAX_FILES + 1 }, (_, index) => paths.add(`${index}`));
  expect(problems.findIndex(Boolean)).toBe(MAX_FILES);
});
