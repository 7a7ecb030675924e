// The cluster's tests run every dashboard query on a live channel, but that has no pages to report.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { countsOf } from "../../common/model/audience.ts";
import { PLAYBACK_METRICS } from "../../sidecar/metrics/playback-metrics.ts";
import { scratchFile } from "../support/scratch.ts";
import { need, output } from "../support/tools.ts";

/** What each of two portals is told in 15 s. */
const REPORTED = {
  ...countsOf(),
  edgePlayedMs: 30_000,
  cdnPlayedMs: 15_000,
  cdnBytes: 15e6,
  stalls: 15,
  stalledMs: 15_000,
  starts: [0, 15, 0, 30, 15, 0, 0, 0],
  heightMs: [0, 0, 0, 0, 45_000, 0, 0, 0],
};
const heights = ["240p", "360p", "480p", "540p", "720p", "1080p", "1440p", "2160p"];
const EXPECTED = {
  "Started within 2 s: started": { "{}": 0.75 },
  "Time stalled: stalled": { "{}": 0.25 },
  "Time stalled, by site: {{site}}": { '{site="leeds"}': 0.25 },
  "Stalls a minute, by site: {{site}}": { '{site="leeds"}': 120 },
  "Started within 2 s, by site: {{site}}": { '{site="leeds"}': 0.75 },
  "Pages, by rendition: {{height}}": Object.fromEntries(heights.map((h) => [`{height="${h}"}`, h === "720p" ? 6 : 0])),
  "Reports from pages, a second: {{result}}": { '{result="accepted"}': 2 },
  "Paid traffic to viewers: the CDN, estimated": { "{}": 16e6 },
};

test("the dashboards' queries of pages' reports give the right figures over two portals", async (context) => {
  need(context, "promtool");
  const samples = [
    ["halocast_playback_reports_total", { result: "accepted" }, 15],
    ...Object.values(PLAYBACK_METRICS).flatMap(({ name, read }) =>
      read(new Map([["leeds", REPORTED]])).map((sample) => [name, ...sample]),
    ),
  ];
  const input_series = ["a", "b"].flatMap((pod) =>
    samples.map(([name, labels, step]) => {
      const all = Object.entries({ namespace: "live", channel: "tv", pod, ...labels });
      return { series: `${name}{${all.map(([key, value]) => `${key}="${value}"`).join()}}`, values: `0+${step}x20` };
    }),
  );
  const queries = ["audience", "cost"]
    .flatMap(
      (name) => JSON.parse(readFileSync(`charts/halocast/files/dashboards/halocast-${name}.json`, "utf8")).panels,
    )
    .flatMap(({ title, targets }) => targets.map(({ legendFormat, expr }) => [`${title}: ${legendFormat}`, expr]))
    .filter(([, expr]) => expr.includes("halocast_playback_"));
  expect(queries.map(([name]) => name)).toEqual(Object.keys(EXPECTED));
  const promql_expr_test = queries.map(([name, expr]) => ({
    expr: `round(1000 * (${expr.replaceAll("$namespace", "live").replaceAll("$channel", "tv")}))`,
    eval_time: "4m",
    exp_samples: Object.entries(EXPECTED[name]).map(([labels, value]) => ({ labels, value: 1000 * value })),
  }));
  const file = scratchFile("tests.yaml", stringify({ tests: [{ interval: "15s", input_series, promql_expr_test }] }));
  expect(await output("promtool", ["test", "rules", file])).toContain("SUCCESS");
});
