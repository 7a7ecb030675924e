import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { stringify } from "yaml";
import { scratchFile } from "./scratch.ts";
import { output } from "./tools.ts";

/**
 * Has promtool run each panel of a dashboard while two operators export the same metrics. `read` gives a metric's
 * samples, and `labels` are added to each. The dashboard's variables take the values of the labels of their names.
 * `expected` has each panel's samples, by its title.
 */
export async function expectPanels(dashboard, { metrics, read, labels }, expected) {
  const input_series = ["a", "b"].flatMap((pod) =>
    Object.values(metrics).flatMap((metric) =>
      read(metric).map(([own, value]) => {
        const all = Object.entries({ ...labels, pod, ...own });
        return {
          series: `${metric.name}{${all.map(([key, text]) => `${key}="${text}"`).join()}}`,
          values: `${value}x4`,
        };
      }),
    ),
  );
  const { panels } = JSON.parse(readFileSync(`charts/halocast/files/dashboards/${dashboard}.json`, "utf8"));
  const promql_expr_test = panels.map(({ title, targets: [{ expr }] }) => ({
    expr: expr.replace(/\$(\w+)/g, (variable, name) => labels[name] ?? variable),
    eval_time: "1m",
    exp_samples: Object.entries(expected[title]).map(([labels, value]) => ({ labels, value })),
  }));
  const file = scratchFile("tests.yaml", stringify({ tests: [{ interval: "15s", input_series, promql_expr_test }] }));
  expect(await output("promtool", ["test", "rules", file])).toContain("SUCCESS");
}
