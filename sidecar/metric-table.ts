import { collectDefaultMetrics, Counter, Gauge, Histogram, type Registry } from "prom-client";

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

/** prom-client gives these gauges a suffix that Prometheus keeps for counters. */
const MISNAMED = ["handles", "requests", "resources"].map((kind) => `nodejs_active_${kind}_total`);

export function collectProcessMetrics(register: Registry): void {
  collectDefaultMetrics({ register, eventLoopMonitoringPrecision: 200 });
  for (const name of MISNAMED) register.removeSingleMetric(name);
}

/** Where the only label has a fixed set of values, each series starts at 0, so that `rate` sees its first increase. */
export function counter(registry: Registry, definition: MetricDefinition): Counter {
  const created = new Counter(configuration(registry, definition));
  const [values = [], second] = Object.values(definition.labels ?? {});
  if (!second) for (const value of values) created.labels(value).inc(0);
  return created;
}

export function histogram(registry: Registry, definition: MetricDefinition): Histogram {
  return new Histogram({ ...configuration(registry, definition), buckets: [...(definition.buckets ?? [])] });
}

/** Figures that are read when they are scraped. A series that `read` no longer gives is gone. */
export function gauge(registry: Registry, definition: MetricDefinition, read: () => number | Iterable<Sample>): void {
  const created: Gauge = new Gauge({
    ...configuration(registry, definition),
    collect: () => {
      const samples = read();
      if (typeof samples === "number") return created.set(samples);
      created.reset();
      for (const [labels, value] of samples) created.set(labels, value);
    },
  });
}

function configuration(
  registry: Registry,
  { name, help, labels = {} }: MetricDefinition,
): { name: string; help: string; labelNames: string[]; registers: Registry[] } {
  return { name, help, labelNames: Object.keys(labels), registers: [registry] };
}
