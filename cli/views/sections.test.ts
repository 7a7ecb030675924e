import { expect, test } from "vitest";
import { sections } from "./sections.ts";

test("the text of every section begins in one column, clear of the longest title that is shown", () => {
  const page = sections("Run", { Cloud: ["a", "b"], "Across zones": ["1.65 GB"], "A section with no text": [] });
  expect(page.split("\n")).toEqual(["Run", "  Cloud        a", "               b", "  Across zones 1.65 GB"]);
});
