import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from "prom-client";
import { ROLES, type Role } from "./overlay/role.ts";

const DELAY_BUCKETS_SECONDS = [0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10, 30];
/** prom-client gives these gauges a suffix that Prometheus keeps for counters. */
const MISNAMED = ["handles", "requests", "resources"].map((kind) => `nodejs_active_${kind}_total`);

export function collectProcessMetrics(register: Registry): void {
  collectDefaultMetrics({ register, eventLoopMonitoringPrecision: 200 });
  for (const name of MISNAMED) register.removeSingleMetric(name);
}

/** One pod's metrics. No label ever names a peer, so the number of series does not grow with the swarm. */
export class Metrics {
  readonly registry = new Registry();
  readonly received = this.counter("received_bytes_total", "Payload received, duplicates included.", "from", ROLES);
  readonly sent = this.counter("sent_bytes_total", "Payload sent to peers.", "to", ROLES);
  readonly duplicates = this.counter("duplicate_bytes_total", "Payload received that the pod had already.");
  readonly forged = this.counter("forged_blocks_total", "Blocks dropped because the source did not sign them.");
  readonly repairs = this.counter("repaired_blocks_total", "Gaps filled by a fetch.", "from", [
    "edge",
    "store",
    "source",
  ]);
  readonly blocks = this.counter("blocks_total", "An edge's blocks, by whether they met their deadline.", "outcome", [
    "on_time",
    "late",
    "lost",
  ]);
  readonly delay = new Histogram({
    name: "halocast_block_delay_seconds",
    help: "The time from a block's timestamp until an edge had it.",
    buckets: DELAY_BUCKETS_SECONDS,
    registers: [this.registry],
  });

  constructor(channel: string, role: Role) {
    this.registry.setDefaultLabels({ channel, role });
    collectProcessMetrics(this.registry);
  }

  /** Each labelled series starts at 0, so that `rate` sees its first increase. */
  counter(name: string, help: string, label?: string, values: readonly string[] = []): Counter {
    const labelNames = label ? [label] : [];
    const counter = new Counter({ name: `halocast_${name}`, help, labelNames, registers: [this.registry] });
    for (const value of values) counter.labels(value).inc(0);
    return counter;
  }

  /** A figure that is read when it is scraped. */
  gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({
      name: `halocast_${name}`,
      help,
      registers: [this.registry],
      collect: () => gauge.set(read()),
    });
  }
}
