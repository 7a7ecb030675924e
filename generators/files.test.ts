import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { generatedFiles } from "./files.ts";

const files = Object.entries(generatedFiles());

test.each(files.map(([path, contents]) => ({ path, contents })))(
  "$path is what `npm run generate` writes",
  ({ path, contents }) => {
    expect(readFileSync(path, "utf8")).toBe(contents);
  },
);

test("a dashboard's panels fill their rows without overlap, and each dashed line is one of its panel's", () => {
  const dashboards = files.filter(([path]) => path.includes("/dashboards/")).map(([, json]) => JSON.parse(json));
  expect(dashboards).toHaveLength(5);
  for (const { panels } of dashboards) {
    const cells = panels.flatMap(({ gridPos: { x, y, w, h } }) =>
      Array.from({ length: w * h }, (_, index) => (y + Math.floor(index / w)) * 24 + x + (index % w)),
    );
    expect(cells.sort((a, b) => a - b)).toEqual(cells.map((_, index) => index));
    for (const { targets, fieldConfig } of panels) {
      const dashed = fieldConfig.overrides.map(({ matcher }) => matcher.options);
      expect(targets.map(({ legendFormat }) => legendFormat)).toEqual(expect.arrayContaining(dashed));
    }
  }
});
