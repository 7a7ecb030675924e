import * as common from "@grafana/grafana-foundation-sdk/common";
import * as dashboard from "@grafana/grafana-foundation-sdk/dashboard";
import { DataqueryBuilder, PromQueryFormat } from "@grafana/grafana-foundation-sdk/prometheus";
import * as stat from "@grafana/grafana-foundation-sdk/stat";
import * as table from "@grafana/grafana-foundation-sdk/table";
import * as timeseries from "@grafana/grafana-foundation-sdk/timeseries";
import type { MetricDefinition } from "../../common/process/metric-table.ts";
import { POD_METRICS } from "../../sidecar/metrics/metrics.ts";

const DATASOURCE = { type: "prometheus", uid: "${datasource}" };

export interface Panel {
  readonly title: string;
  readonly description: string;
  readonly unit: string;
  /** PromQL, by legend. */
  readonly queries: Record<string, string>;
  /** The legends of the lines that are limits. They are dashed, and are not stacked. */
  readonly limits?: readonly string[];
}

/** A metric's series for the chosen channel. */
export function series({ name }: Pick<MetricDefinition, "name">, ...matchers: string[]): string {
  return `${name}{${['namespace=~"$namespace"', 'channel=~"$channel"', ...matchers].join(", ")}}`;
}

/** PromQL for the rate of a counter, summed over the channel's edges. */
export function edgeRate(metric: Pick<MetricDefinition, "name">, { where = "", by = "" } = {}): string {
  const rate = `rate(${series(metric, 'role="edge"', ...(where ? [where] : []))}[$__rate_interval])`;
  return `sum${by && ` by (${by}) `}(${rate})`;
}

/** PromQL for one of the operator's metrics. Two replicas both export it for a moment when the leader changes. */
export function fromOperator(metric: MetricDefinition, { where = "", by = "" } = {}): string {
  return `max${by && ` by (${by}) `}(${series(metric, ...(where ? [where] : []))})`;
}

export function channelDashboard(name: string, description: string): dashboard.DashboardBuilder {
  return dashboardOf(name, description, POD_METRICS.inputUp, "channel");
}

/** A dashboard whose user chooses a namespace, and then one value of another label of a metric. */
export function dashboardOf(
  name: string,
  description: string,
  metric: Pick<MetricDefinition, "name">,
  chosenLabel: string,
): dashboard.DashboardBuilder {
  const chooser = (label: string, selector: string): dashboard.QueryVariableBuilder =>
    new dashboard.QueryVariableBuilder(label)
      .label(label[0]?.toUpperCase() + label.slice(1))
      .datasource(DATASOURCE)
      .query(`label_values(${metric.name}${selector}, ${label})`)
      .refresh(dashboard.VariableRefresh.OnTimeRangeChanged)
      .sort(dashboard.VariableSort.AlphabeticalAsc);
  const siblings = new dashboard.DashboardLinkBuilder("Halocast")
    .type(dashboard.DashboardLinkType.Dashboards)
    .tags(["halocast"])
    .includeVars(true)
    .keepTime(true);
  return new dashboard.DashboardBuilder(`Halocast / ${name}`)
    .uid(`halocast-${name.toLowerCase()}`)
    .description(description)
    .tags(["halocast"])
    .link(siblings)
    .refresh("30s")
    .time({ from: "now-30m", to: "now" })
    .tooltip(dashboard.DashboardCursorSync.Crosshair)
    .withVariable(new dashboard.DatasourceVariableBuilder("datasource").label("Data source").type("prometheus"))
    .withVariable(chooser("namespace", ""))
    .withVariable(chooser(chosenLabel, '{namespace=~"$namespace"}'));
}

function targets({ queries }: Panel): DataqueryBuilder[] {
  return Object.entries(queries).map(([legend, expression], index) =>
    new DataqueryBuilder()
      .refId(String.fromCharCode(65 + index))
      .datasource(DATASOURCE)
      .expr(expression)
      .legendFormat(legend),
  );
}

/** A panel with one current number. Six make a row. */
export function figure(panel: Panel): stat.PanelBuilder {
  return new stat.PanelBuilder()
    .title(panel.title)
    .description(panel.description)
    .unit(panel.unit)
    .datasource(DATASOURCE)
    .targets(targets(panel).map((target) => target.instant()))
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(["lastNotNull"]))
    .colorMode(common.BigValueColorMode.None)
    .span(4)
    .height(4);
}

/** A panel with lines over time. Two make a row. */
export function graph(panel: Panel): timeseries.PanelBuilder {
  const dashes = [
    { id: "custom.lineStyle", value: { fill: "dash", dash: [10, 10] } },
    { id: "custom.stacking", value: { mode: "none" } },
    { id: "custom.fillOpacity", value: 0 },
  ];
  return new timeseries.PanelBuilder()
    .title(panel.title)
    .description(panel.description)
    .unit(panel.unit)
    .datasource(DATASOURCE)
    .targets(targets(panel))
    .overrides(
      (panel.limits ?? []).map((legend) => ({ matcher: { id: "byName", options: legend }, properties: dashes })),
    )
    .lineWidth(2)
    .showPoints(common.VisibilityMode.Never)
    .legend(new common.VizLegendOptionsBuilder().showLegend(true))
    .tooltip(new common.VizTooltipOptionsBuilder().mode(common.TooltipDisplayMode.Multi))
    .span(12)
    .height(8);
}

/** A panel with stacked parts that add up to a whole. */
export function stack(panel: Panel): timeseries.PanelBuilder {
  const stacking = new common.StackingConfigBuilder().mode(common.StackingMode.Normal);
  return graph(panel).stacking(stacking).fillOpacity(40).lineWidth(1).min(0);
}

/** A panel with a row for each series of its one query: the labels, and then the value under the query's legend. */
export function rows(panel: Panel): table.PanelBuilder {
  const [legend = ""] = Object.keys(panel.queries);
  return new table.PanelBuilder()
    .title(panel.title)
    .description(panel.description)
    .unit(panel.unit)
    .datasource(DATASOURCE)
    .targets(targets(panel).map((target) => target.instant().format(PromQueryFormat.Table)))
    .withTransformation({ id: "organize", options: { excludeByName: { Time: true }, renameByName: { Value: legend } } })
    .span(12)
    .height(12);
}
