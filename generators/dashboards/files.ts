import type { DashboardBuilder } from "@grafana/grafana-foundation-sdk/dashboard";
import type { MetricDefinition } from "../../common/process/metric-table.ts";
import { DISTRIBUTION_METRICS as FILES } from "../../operator/runtimes/kubernetes/distribution-metrics.ts";
import { dashboardOf, figure, graph, rows, stack } from "./parts.ts";

/** PromQL for a metric of the chosen distribution. Two replicas both export it for a moment when the leader changes. */
function chosen({ name }: MetricDefinition, by = ""): string {
  return `max${by && ` by (${by}) `}(${name}{namespace=~"$namespace", distribution=~"$distribution"})`;
}

export function filesDashboard(): DashboardBuilder {
  const one = (title: string, description: string, unit: string, query: string): ReturnType<typeof figure> =>
    figure({ title, description, unit, queries: { [title]: query } }).noValue("None");
  const panels = [
    one("Progress", "The share of all expected edges' bytes that they hold.", "percentunit", chosen(FILES.progress)),
    one("Size", "The size of the files.", "decbytes", chosen(FILES.size)),
    one("Deadline", "When every edge is to have them.", "dateTimeFromNow", `1000 * ${chosen(FILES.deadline)}`),
    one(
      "Expected finish",
      "When the edges that are receiving should have them.",
      "dateTimeFromNow",
      `1000 * ${chosen(FILES.expectedFinish)}`,
    ),
    one("Angels", "The angels that are rented now.", "none", chosen(FILES.angels)),
    one("Cost", "What the cloud pods and their egress have cost, over all versions.", "none", chosen(FILES.cost)),
    graph({
      title: "Progress over time",
      description: "A line that stays flat below 100% means that the remaining edges are absent, paused or blocked.",
      unit: "percentunit",
      queries: { held: chosen(FILES.progress) },
    })
      .min(0)
      .max(1),
    stack({
      title: "Edges, by state",
      description: "An edge that is waiting has every file, and shows them when the others have them too.",
      unit: "none",
      queries: { "{{state}}": chosen(FILES.edges, "state") },
    }).decimals(0),
    graph({
      title: "Time to spare",
      description: "The deadline, less the expected finish. Below 0 the files will be late.",
      unit: "s",
      queries: { spare: `${chosen(FILES.deadline)} - ${chosen(FILES.expectedFinish)}` },
    }),
    rows({
      title: "Conditions",
      description: "halocast status has their messages, which name the missing edges.",
      unit: "none",
      queries: { present: chosen(FILES.condition, "type, status, reason") },
    }).height(8),
  ];
  const description = "How far a FileDistribution has come, and whether it will meet its deadline.";
  const board = dashboardOf("Files", description, FILES.condition, "distribution");
  return panels.reduce((built, panel) => built.withPanel(panel), board);
}
