import type { DashboardBuilder } from "@grafana/grafana-foundation-sdk/dashboard";
import type { MetricDefinition } from "../../common/process/metric-table.ts";
import { MAX_NAMED_EDGES } from "../../operator/api/roster-status.ts";
import { ROSTER_METRICS as ROSTER } from "../../operator/runtimes/kubernetes/roster-metrics.ts";
import { dashboardOf, figure, rows, stack } from "./parts.ts";

/** PromQL for a metric of the chosen roster. Two replicas both export it for a moment when the leader changes. */
function chosen({ name }: MetricDefinition, states: string, by: string): string {
  return `max by (${by}) (${name}{namespace=~"$namespace", name=~"$name", state=~"${states}"})`;
}

export function edgesDashboard(): DashboardBuilder {
  const count = (title: string, description: string, state: string): ReturnType<typeof figure> =>
    figure({ title, description, unit: "none", queries: { edges: chosen(ROSTER.edges, state, "state") } }).decimals(0);
  const named = (title: string, legend: string, states: string): ReturnType<typeof rows> =>
    rows({
      title,
      description: `The latest ${MAX_NAMED_EDGES}. halocast edges lists all of them.`,
      unit: "dateTimeFromNow",
      queries: { [legend]: `1000 * ${chosen(ROSTER.troubledSince, states, "edge, site, state")}` },
    }).noValue("None");
  const panels = [
    count("Online", "Connected, with a picture for all that they are asked to play.", "online"),
    count("No picture", "Connected, but without a picture although the source has input.", "stalled"),
    count("Lost", "Gone without a word.", "lost"),
    count("Stopped", "Shut down, and not back.", "stopped"),
    count("Unknown", "Just left, or not reported on because the registrar is silent.", "unknown"),
    count("Revoked", "Gone and revoked. They raise no alert.", "revoked"),
    named("Edges that have gone", "last seen", "lost|stopped"),
    named("Edges without a picture", "since", "stalled"),
    stack({
      title: "Edges, by state",
      description: "An edge that has gone counts until it is back, or is forgotten.",
      unit: "none",
      queries: { "{{state}}": chosen(ROSTER.edges, ".+", "state") },
    })
      .decimals(0)
      .span(24),
  ];
  const board = dashboardOf(
    "Edges",
    "Which edges of a pool or a channel have gone, or have no picture.",
    ROSTER.edges,
    "name",
  );
  return panels.reduce((built, panel) => built.withPanel(panel), board);
}
