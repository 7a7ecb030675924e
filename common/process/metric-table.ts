import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry, type Metric } from "prom-client";

/** One metric. The process that serves it and the reference page are both made from this. */
export interface MetricDefinition {
  readonly name: string;
  readonly type: "counter" | "gauge" | "histogram";
  readonly help: string;
  /** Each label, with its values where they are a fixed set. */
  readonly labels?: Readonly<Record<string, readonly string[]>>;
  readonly buckets?: readonly number[];
}

export type Sample = readonly [labels: Record<string, string>, value: number];

/** What `/metrics` serves. */
export type Exposition = Pick<Registry, "metrics" | "contentType">;

/** prom-client gives these gauges a suffix that Prometheus keeps for counters. */
const MISNAMED = ["handles", "requests", "resources"].map((kind) => `nodejs_active_${kind}_total`);

export function collectProcessMetrics(register: Registry): void {
  collectDefaultMetrics({ register, eventLoopMonitoringPrecision: 200 });
  for (const name of MISNAMED) register.removeSingleMetric(name);
}

/**
 * Registers a counter. If all labels have fixed values, each series starts at 0, so that `rate` sees its first
 * increase.
 */
export function counter(registry: Registry, definition: MetricDefinition): Counter {
  const created = new Counter(configuration(registry, definition));
  const series = Object.values(definition.labels ?? {}).reduce<string[][]>(
    (known, values) => known.flatMap((labels) => values.map((value) => [...labels, value])),
    [[]],
  );
  for (const labels of series) created.labels(...labels).inc(0);
  return created;
}

export function histogram(registry: Registry, definition: MetricDefinition): Histogram {
  return new Histogram({ ...configuration(registry, definition), buckets: [...(definition.buckets ?? [])] });
}

/** Registers a metric that is read at each scrape. A series disappears when `read` no longer returns it. */
export function reading(registry: Registry, definition: MetricDefinition, read: () => number | Sample[]): void {
  const collect = (): void => {
    const samples = read();
    created.reset();
    for (const [labels, value] of typeof samples === "number" ? [[{}, samples] as const] : samples)
      created.inc(labels, value);
  };
  const options = { ...configuration(registry, definition), collect };
  const created = definition.type === "counter" ? new Counter(options) : new Gauge(options);
}

/** Serves several registries as one. Their labels tell them apart, and each metric's series come together, as they must. */
export function merged(registries: () => Registry[]): Exposition {
  const metrics = async (): Promise<string> => {
    const all = await Promise.all(registries().map((registry) => registry.getMetricsAsJSON()));
    const byName = new Map<string, (typeof all)[number][number]>();
    for (const metric of all.flat()) {
      const earlier = byName.get(metric.name)?.values ?? [];
      byName.set(metric.name, { ...metric, values: [...earlier, ...metric.values] });
    }
    const whole = new Registry();
    for (const [name, metric] of byName) whole.registerMetric({ name, get: () => metric } as unknown as Metric);
    return whole.metrics();
  };
  return { metrics, contentType: Registry.PROMETHEUS_CONTENT_TYPE };
}

function configuration(
  registry: Registry,
  { name, help, labels = {} }: MetricDefinition,
): { name: string; help: string; labelNames: string[]; registers: Registry[] } {
  return { name, help, labelNames: Object.keys(labels), registers: [registry] };
}
