import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { ROSTER_METRICS } from "../../operator/runtimes/kubernetes/roster-metrics.ts";
import { scratchFile } from "../support/scratch.ts";
import { need, output } from "../support/tools.ts";

const COUNTS = { online: 295, stalled: 1, unknown: 2, lost: 3, stopped: 4, revoked: 5 };
const troubled = [
  { name: "leeds@t1", site: "north", state: "lost", since: "1970-01-01T00:01:00Z" },
  { name: "york@t1", site: "north", state: "stalled", since: "1970-01-01T00:02:00Z" },
];
const counted = (...states) => Object.fromEntries(states.map((state) => [`{state="${state}"}`, COUNTS[state]]));
const EXPECTED = {
  Online: counted("online"),
  "No picture": counted("stalled"),
  Lost: counted("lost"),
  Stopped: counted("stopped"),
  Unknown: counted("unknown"),
  Revoked: counted("revoked"),
  "Edges that have gone": { '{edge="leeds@t1", site="north", state="lost"}': 60_000 },
  "Edges without a picture": { '{edge="york@t1", site="north", state="stalled"}': 120_000 },
  "Edges, by state": counted(...Object.keys(COUNTS)),
};

test("the Edges dashboard has one row for each edge in trouble, even while two operators export it", async (context) => {
  need(context, "promtool");
  const input_series = ["a", "b"].flatMap((pod) =>
    Object.values(ROSTER_METRICS).flatMap(({ name, read }) =>
      read({ ...COUNTS, troubled }).map(([labels, value]) => {
        const all = Object.entries({ namespace: "live", kind: "EdgePool", name: "shops", pod, ...labels });
        return { series: `${name}{${all.map(([key, text]) => `${key}="${text}"`).join()}}`, values: `${value}x4` };
      }),
    ),
  );
  const { panels } = JSON.parse(readFileSync("charts/halocast/files/dashboards/halocast-edges.json", "utf8"));
  const promql_expr_test = panels.map(({ title, targets: [{ expr }] }) => ({
    expr: expr.replaceAll("$namespace", "live").replaceAll("$name", "shops"),
    eval_time: "1m",
    exp_samples: Object.entries(EXPECTED[title]).map(([labels, value]) => ({ labels, value })),
  }));
  const file = scratchFile("tests.yaml", stringify({ tests: [{ interval: "15s", input_series, promql_expr_test }] }));
  expect(await output("promtool", ["test", "rules", file])).toContain("SUCCESS");
});
