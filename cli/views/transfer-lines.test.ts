import { expect, test } from "vitest";
import { slowestLine } from "./transfer-lines.ts";

test("no edge is called the slowest while its progress is unknown", () => {
  expect(slowestLine({ slowest: [{ name: "leeds" }] })).toBeUndefined();
  expect(slowestLine({ slowest: [{ name: "leeds", progress: 0 }] })).toBe("slowest: leeds (0%)");
});
