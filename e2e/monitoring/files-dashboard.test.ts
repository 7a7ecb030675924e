import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { DISTRIBUTION_METRICS } from "../../operator/runtimes/kubernetes/distribution-metrics.ts";
import { scratchFile } from "../support/scratch.ts";
import { need, output } from "../support/tools.ts";

const STATUS = {
  bytes: 5e9,
  progress: 75,
  edges: 300,
  completeEdges: 200,
  releasedEdges: 0,
  angels: 2,
  expectedFinish: "1970-01-01T00:50:00Z",
  ledger: { total: 1.5 },
  conditions: [{ type: "Ready", status: "False", reason: "Transferring" }],
};
const EXPECTED = {
  Progress: { "{}": 0.75 },
  Size: { "{}": 5e9 },
  Deadline: { "{}": 3_600_000 },
  "Expected finish": { "{}": 3_000_000 },
  Angels: { "{}": 2 },
  Cost: { "{}": 1.5 },
  "Progress over time": { "{}": 0.75 },
  "Edges, by state": { '{state="lacking"}': 100, '{state="waiting"}': 200, '{state="showing"}': 0 },
  "Time to spare": { "{}": 600 },
  Conditions: { '{reason="Transferring", status="False", type="Ready"}': 1 },
};

test("the Files dashboard shows a distribution's status, even while two operators export it", async (context) => {
  need(context, "promtool");
  const input_series = ["a", "b"].flatMap((pod) =>
    Object.values(DISTRIBUTION_METRICS).flatMap(({ name, read }) =>
      read(STATUS, { deadline: "1970-01-01T01:00:00Z" }).map(([labels, value]) => {
        const all = Object.entries({ namespace: "live", distribution: "films", pod, ...labels });
        return { series: `${name}{${all.map(([key, text]) => `${key}="${text}"`).join()}}`, values: `${value}x4` };
      }),
    ),
  );
  const { panels } = JSON.parse(readFileSync("charts/halocast/files/dashboards/halocast-files.json", "utf8"));
  const promql_expr_test = panels.map(({ title, targets: [{ expr }] }) => ({
    expr: expr.replaceAll("$namespace", "live").replaceAll("$distribution", "films"),
    eval_time: "1m",
    exp_samples: Object.entries(EXPECTED[title]).map(([labels, value]) => ({ labels, value })),
  }));
  const file = scratchFile("tests.yaml", stringify({ tests: [{ interval: "15s", input_series, promql_expr_test }] }));
  expect(await output("promtool", ["test", "rules", file])).toContain("SUCCESS");
});
