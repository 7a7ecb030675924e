import { expect, test } from "vitest";
import { ReportTable } from "./report-table.ts";

test("a repeated report is renewed and keeps its first time, while another kind is another report", () => {
  const table = new ReportTable();
  table.put({ subject: "parent", reporter: "child", kind: "slow", atMs: 1, pace: 0.9 });
  table.put({ subject: "parent", reporter: "child", kind: "forging", atMs: 2 });
  table.put({ subject: "parent", reporter: "child", kind: "slow", atMs: 3, pace: 0.5 });
  expect(table.about("parent")).toMatchObject([{ sinceMs: 1, atMs: 3, pace: 0.5 }, { kind: "forging" }]);
  expect([table.size, table.by("child")]).toEqual([2, table.about("parent")]);
});

test("reports that expire or are deleted leave no trace of their subjects and reporters", () => {
  const table = new ReportTable();
  for (const atMs of [1, 2, 3]) table.put({ subject: `parent-${atMs}`, reporter: `child-${atMs}`, atMs });
  table.expire(2, ({ reporter }) => reporter === "child-3");
  expect([table.size, table.subjects, table.reporters]).toEqual([1, ["parent-2"], ["child-2"]]);
  table.delete([...table.about("parent-2"), ...table.by("child-2")]);
  expect([table.size, table.subjects, table.reporters]).toEqual([0, [], []]);
});
